"""What can be told about a frame that goes to the card past its session."""

from atr.card import ISO_DEP_KINDS, Card, Family
from ifd.formats.crc import with_crc, without_crc
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.identity import check_first_block, check_first_page
from ifd.formats.iso15693 import addressed
from ifd.formats.opcodes import Mifare, TypeA, TypeB
from ifd.raw.registers import Framing

_ACTIVATION = (TypeA.HLTA, TypeA.RATS, TypeA.SEL_CL1, TypeA.SEL_CL2, TypeA.SEL_CL3)
_DESELECT_AND_PPS = (0xC2, 0xCA, 0xD0)  # ISO 14443-4.
_KNOCK = b"\x40"


def command_in(frame: bytes, framing: Framing) -> bytes | None:
    """The whole bytes that a type A card would read, less their CRC; None if there are none."""
    if framing.last_bits or not framing.parity:
        return None
    return frame if framing.adds_crc else without_crc(frame)


def disturbs(frame: bytes, framing: Framing, card: Card | None) -> bool:
    """Whether afterwards any card may be selected, or none."""
    if card is None:
        return True
    if card.family is Family.B and frame[:1] and frame[0] in (*TypeB, *_DESELECT_AND_PPS):
        return True
    if card.family is not Family.A:
        return framing != Framing()
    if not (command := command_in(frame, framing)):
        return bool(frame)
    return command[0] in _ACTIVATION + _DESELECT_AND_PPS * (card.kind in ISO_DEP_KINDS)


def for_card(frame: bytes, framing: Framing, card: Card) -> bytes:
    """The frame, addressed to this card if every card of its family would otherwise take it."""
    if card.family is not Family.ISO15693:
        return frame
    request = frame if framing.adds_crc else without_crc(frame, card.family)
    if request is None or len(request) < 2:
        return frame  # No tag takes it.
    request = addressed(request, card.uid)
    return request if framing.adds_crc else with_crc(request, card.family)


class BackDoorGuard:
    """Follows the back door of "magic" Classics, which opens on each such card in the field."""

    def __init__(self) -> None:
        self._has_knocked = False

    def note(self, frame: bytes, framing: Framing) -> None:
        """This frame is about to be sent. Any short frame but the knock begins an activation."""
        if len(frame) == 1 and framing.last_bits:
            self._has_knocked = frame == _KNOCK

    def take_check(self, frame: bytes) -> bool:
        """Whether this is the first write since a knock, and so needs proof of who has opened."""
        is_due = self._has_knocked and frame[:1] == bytes([Mifare.WRITE])
        self._has_knocked &= not is_due
        return is_due


class IdentityGuard:
    """Sees each such frame, since a write may come in two."""

    def __init__(self) -> None:
        self._last = b""

    def check(self, command: bytes, uid_size: int | None) -> None:
        """Raises BadData for a write that would give the card an identity that cannot work."""
        whole = self._last + command if len(command) == BLOCK_SIZE else command
        match list(whole[:2]), len(data := whole[2:]):
            case [Mifare.WRITE, 0], 16:
                check_first_block(data, uid_size)
            case [Mifare.WRITE_PAGE, 0], 4:
                check_first_page(data)
        self._last = command if len(command) == 2 else b""
