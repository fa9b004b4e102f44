"""Detects the writes that would leave a "magic" card with a UID that no reader can select."""

from functools import reduce
from operator import xor

from ifd.errors import BadData

# The cascade tag and the SAK's bit "UID not complete" are from ISO 14443-3.
CASCADE_TAG = b"\x88"
_UID_INCOMPLETE = 0x04
_LONG_UID_ATQAS = (b"\x44\x00", b"\x42\x00")


def bcc(part: bytes) -> int:
    """Return the BCC, the XOR check byte over the UID bytes of one cascade level (ISO 14443-3)."""
    return reduce(xor, part)


def check_first_block(data: bytes, uid_size: int | None) -> None:
    """Raise BadData if new data for a MIFARE Classic's block 0 has a wrong BCC or an unusable SAK.

    `uid_size` is the UID's length in bytes. If it is None, the place of the ATQA in the data tells
    it.
    """
    is_long = uid_size > 4 if uid_size else data[8:10] in _LONG_UID_ATQAS
    if not is_long and data[4] != bcc(data[:4]):
        raise BadData(f"the fifth byte must be {bcc(data[:4]):02X}, the XOR of the UID")
    if data[7 if is_long else 5] & _UID_INCOMPLETE:
        raise BadData("this SAK says that the UID goes on")


def check_first_page(data: bytes) -> None:
    """Raise BadData if new data for a Type 2 tag's page 0 has a BCC that does not fit its UID."""
    if data[3] != (right := bcc(CASCADE_TAG + data[:3])):
        raise BadData(f"the fourth byte must be {right:02X}, the XOR of 88 and the first three")
