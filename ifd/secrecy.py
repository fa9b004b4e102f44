"""APDUs as a trace may show them. Every byte is masked, unless it is named here as harmless."""

from typing import NamedTuple

from atr.card import CLASSIC_KINDS, Kind
from ifd.apdu import READER_CLASS, is_extended, is_well_formed, parse
from ifd.formats.geometry import BLOCK_SIZE, chunks, is_trailer, trailer_of
from ifd.formats.opcodes import Mifare
from ifd.formats.trailer import KeyType
from ifd.formats.type2 import NtagCommand
from ifd.hexdump import ALL, show
from ifd.sessions.classic import ClassicSession
from ifd.sessions.session import CardSession

_HEADER = 5
_ISO_CLASSES = {0x00, 0x10, 0x80, 0x84, 0x90, 0x94}
"""No native command of a DESFire or a MIFARE Plus begins so. With 0C, for one, a credit does."""
_FIRST_STATUS_DIGITS = (0x6, 0x9)
_VALUE_INSTRUCTIONS = {0xB1, 0xB2, 0xD0, 0xD2, 0xD4, 0xD7, 0xD8}
# Firmware, status, parameters, SAM and RF configuration; deselect, list, release, select, poll.
_CHIP_SET_UP = {0x02, 0x04, 0x12, 0x14, 0x32, 0x44, 0x4A, 0x52, 0x54, 0x60}
_FRAMING_REGISTERS = {*range(0x6301, 0x630E), 0x633C, 0x633D}
"""Not the FIFO, through which a program can send any frame."""
_MIFARE_KINDS = (*CLASSIC_KINDS, Kind.TYPE_2, Kind.OTHER_A)
_VALUE_COMMANDS = (Mifare.DECREMENT, Mifare.INCREMENT, Mifare.RESTORE, Mifare.TRANSFER)
# How much of a frame shows, by its first byte and its length. None is as long as a block, with
# or without a CRC: the second half of a write has no command, and may begin like any.
_MIFARE_FRAMES: dict[tuple[int, int], int] = {
    **{(each, 2): 2 for each in (Mifare.READ, Mifare.WRITE, *_VALUE_COMMANDS)},
    **{(each, 6): 2 for each in (Mifare.WRITE_PAGE, *_VALUE_COMMANDS)},
    **{(each, 12): 2 for each in KeyType},
    (NtagCommand.GET_VERSION, 1): 1,
    (NtagCommand.AUTHENTICATE, 2): 2,
    (NtagCommand.READ_CNT, 2): 2,
    (NtagCommand.READ_SIG, 2): 2,
    (NtagCommand.FAST_READ, 3): 3,
    (NtagCommand.PWD_AUTH, 5): 1,
}


class _Harmless(NamedTuple):
    """How many bytes of a command, and of its response, a trace may show."""

    command: int
    response: int = 0
    has_status: bool = True
    """Whether the response ends in a status word. One to a native frame ends in data."""


def certain_kind(session: CardSession | None) -> Kind | None:
    """An ATQA or a SAK may mislead, so only a card that has taken a key counts as a Classic."""
    if session is None:
        return None
    if isinstance(session, ClassicSession) and session.is_authenticated:
        return Kind.CLASSIC_4K  # The smaller ones have its layout.
    return Kind.OTHER_A if session.card.kind in CLASSIC_KINDS else session.card.kind


def show_command(apdu: bytes, kind: Kind | None) -> str:
    return show(apdu, _in_apdu(apdu, kind).command)


def show_response(apdu: bytes, response: bytes, kind: Kind | None, is_failure: bool) -> str:
    """A failure is a status word of the reader's own."""
    if is_failure:
        return show(response)
    harmless, data, status = _in_apdu(apdu, kind), response[:-2], response[-2:]
    if harmless.has_status and len(status) == 2 and status[0] >> 4 in _FIRST_STATUS_DIGITS:
        return f"{show(data, harmless.response)} {show(status)}".strip()
    return show(response, harmless.response)


def _in_apdu(apdu: bytes, kind: Kind | None) -> _Harmless:
    if apdu[:1] == bytes([READER_CLASS]):
        return _in_pseudo_apdu(apdu, kind)
    # A FeliCa's frame begins with its length.
    if is_well_formed(apdu) and apdu[0] in _ISO_CLASSES and apdu[0] != len(apdu):
        return _Harmless(_HEADER)
    return _Harmless(1, has_status=False)


def _in_pseudo_apdu(apdu: bytes, kind: Kind | None) -> _Harmless:
    if apdu[1:2] == b"\x88" and len(apdu) == 6:  # It has no Lc.
        return _Harmless(ALL)
    if not is_well_formed(apdu):
        return _Harmless(4)
    command = parse(apdu)
    header, data = _HEADER + 2 * is_extended(apdu), command.data
    is_classic = kind in CLASSIC_KINDS
    match command.ins, command.p1, command.p2, *data:
        case [0xCA, _, _] | [0x00, 0x48, _]:  # The card's identity, the reader's firmware.
            return _Harmless(ALL, ALL)
        case [0x86, 0, 0, 1, _, _, _, _] | [0x00, 0x40, _, _, _, _, _]:  # Authenticate, LEDs.
            return _Harmless(ALL)
        case [0xB0 | 0xD6, 0, block, *_] if is_classic and len(data) % BLOCK_SIZE == 0:
            before_trailer = (trailer_of(block) - block) * BLOCK_SIZE
            return _Harmless(header + before_trailer, before_trailer)
        case [ins, 0, block, *_] if is_classic and ins in _VALUE_INSTRUCTIONS and len(data) <= 5:
            return _Harmless(header) if is_trailer(block) else _Harmless(ALL, ALL)
        case [0x00, 0x00, 0, *_]:
            payload = _in_direct_transmit(data, kind)
            return payload._replace(command=header + payload.command)
        case [0x00, 0x4E, *_]:  # The module's command, and its status.
            return _Harmless(header + 1, 1)
        case [0xC2, 0, 0, 0x80 | 0x81 | 0x82 | 0x83 | 0x84, 0] | [0xC2, 0, 2, 0x8F, 2, _, _]:
            return _Harmless(ALL, ALL)  # Version, session, field, protocol.
        case [0xC2, *_]:  # The first object's tag, and the status object.
            return _Harmless(header + 1, 5)
    return _Harmless(header)


def _in_direct_transmit(payload: bytes, kind: Kind | None) -> _Harmless:
    match list(payload):
        case [0xD4, command, *_] if command in _CHIP_SET_UP:
            return _Harmless(ALL, ALL)
        case [0xD4, 0x08, *_] if _writes_only_framing(payload[2:]):
            return _Harmless(ALL, 2)
        case [0xD4, 0x40 | 0x42 as command, *_]:
            start = 3 if command == 0x40 else 2
            frame = payload[start:]
            is_mifare = frame and kind in _MIFARE_KINDS
            known = _MIFARE_FRAMES.get((frame[0], len(frame)), 0) if is_mifare else 0
            return _Harmless(start + known, 3)
        case [0xD4, *_]:
            return _Harmless(2, 2)
    # The flags or the length, and then the command.
    return _Harmless(2 if kind in (Kind.ISO15693, Kind.FELICA) else 0)


def _writes_only_framing(writes: bytes) -> bool:
    return all(int.from_bytes(each[:2]) in _FRAMING_REGISTERS for each in chunks(writes, 3))
