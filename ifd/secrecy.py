"""APDUs as a trace may show them. Data is hidden unless it is known to hold no secret."""

from atr.card import CLASSIC_KINDS, Card, Kind
from ifd.apdu import READER_CLASS, is_well_formed
from ifd.formats.geometry import BLOCK_SIZE, trailer_of
from ifd.formats.type2 import may_hold_password
from ifd.hexdump import show

_HEADER = 5
_READ_BINARY, _UPDATE_BINARY = 0xB0, 0xD6
_OPEN_PSEUDO_INSTRUCTIONS = {0x86, 0xB0, 0xB1, 0xB2, 0xCA, 0xD0, 0xD2, 0xD4, 0xD7, 0xD8}
_SELECTS = (b"\x00\xa4", b"\x90\x5a")
_DIRECT, _NATIVE, _LEDS = b"\xff\x00\x00", b"\xff\x00\x4e", b"\xff\x00\x40"
_OPEN_CHIP_COMMANDS = (b"\xd4\x02", b"\xd4\x04", b"\xd4\x32", b"\xd4\x4a")
_BEFORE_CARD_FRAME = {b"\xd4\x40": 3, b"\xd4\x42": 2}
_CARRIES_FRAMES = b"\xff\xc2\x00\x01"
_PWD_AUTH = b"\x1b"


def show_command(apdu: bytes) -> str:
    return show(apdu, _visible_in_command(apdu))


def show_response(apdu: bytes, response: bytes, card: Card | None) -> str:
    data, status = response[:-2], response[-2:]
    return f"{show(data, _visible_in_response(apdu, card))} {show(status)}".strip()


def _visible_in_command(apdu: bytes) -> int | None:
    if len(apdu) == 6 and apdu[:2] == b"\xff\x88":
        return None
    if not is_well_formed(apdu):
        return 4 if apdu[:1] == bytes([READER_CLASS]) else 1
    if apdu[0] != READER_CLASS:
        return None if apdu.startswith(_SELECTS) else _HEADER
    if apdu.startswith(_DIRECT):
        return _visible_in_direct_transmit(apdu[_HEADER:])
    if apdu.startswith(_NATIVE):
        return _HEADER + 1
    if apdu[1] == _UPDATE_BINARY:
        return _HEADER if _may_write_secret(apdu[3], len(apdu) - _HEADER) else None
    # None of these has more than five bytes of data, unless a key was put there by mistake.
    is_open = apdu[1] in _OPEN_PSEUDO_INSTRUCTIONS or apdu.startswith(_LEDS)
    return None if is_open and len(apdu) <= _HEADER + 5 else _HEADER


def _visible_in_direct_transmit(payload: bytes) -> int | None:
    if payload.startswith(_OPEN_CHIP_COMMANDS):
        return None
    start = _BEFORE_CARD_FRAME.get(payload[:2], 0)
    if len(payload) - start in (BLOCK_SIZE, BLOCK_SIZE + 2):
        return _HEADER + start  # It may be a trailer, as the second step of its write.
    # A card's command byte, and after it a block number or the start of a password.
    return _HEADER + start + (1 if payload[start:].startswith(_PWD_AUTH) else 2)


def _visible_in_response(apdu: bytes, card: Card | None) -> int | None:
    may_be_classic = card is None or card.kind in (*CLASSIC_KINDS, Kind.OTHER_A)
    if apdu[:2] == bytes([READER_CLASS, _READ_BINARY]) and may_be_classic and apdu[3:]:
        return (trailer_of(apdu[3]) - apdu[3]) * BLOCK_SIZE
    if apdu.startswith(_NATIVE):
        return 1
    if apdu.startswith(_CARRIES_FRAMES):
        return _HEADER  # The status object.
    if apdu.startswith(_DIRECT):
        payload = apdu[_HEADER:]
        if not payload.startswith(_OPEN_CHIP_COMMANDS) and (may_be_classic or _PWD_AUTH in payload):
            return 3
    return None


def _may_write_secret(block: int, length: int) -> bool:
    reaches_trailer = length > 4 and block + (length - 1) // BLOCK_SIZE >= trailer_of(block)
    return reaches_trailer or any(map(may_hold_password, range(block, block + -(-length // 4))))
