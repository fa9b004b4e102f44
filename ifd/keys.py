"""The reader's slots for MIFARE Classic keys. They last as long as the process, unstored."""

from ifd.apdu import Rejected, Status
from ifd.formats.trailer import KEY_SIZE, Key, KeyType

SLOT_COUNT = 80


class KeySlots:
    """The numbered slots into which programs load MIFARE Classic keys, kept in memory only."""

    def __init__(self, at_start: bytes | None = None) -> None:
        self._secrets = dict.fromkeys(range(SLOT_COUNT), at_start) if at_start else {}

    def load(self, slot: int, secret: bytes) -> None:
        """Store a MIFARE Classic key of six bytes in one of the reader's numbered key slots.

        Raises Rejected if the key's length or the slot's number is wrong.
        """
        _check_slot(slot)
        if len(secret) != KEY_SIZE:
            raise Rejected(Status.KEY_LENGTH_WRONG)
        self._secrets[slot] = secret

    def key(self, slot: int, key_type: int) -> Key:
        """Return the MIFARE Classic key in a numbered key slot, for use as key A or key B.

        Raises Rejected if that slot holds no key.
        """
        if key_type not in tuple(KeyType):
            raise Rejected(Status.KEY_TYPE_UNKNOWN)
        _check_slot(slot)
        if slot not in self._secrets:
            raise Rejected(Status.KEY_NOT_USABLE)
        return Key(KeyType(key_type), self._secrets[slot])


def _check_slot(slot: int) -> None:
    if slot >= SLOT_COUNT:
        raise Rejected(Status.KEY_NUMBER_INVALID)
