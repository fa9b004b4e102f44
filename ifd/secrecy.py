"""APDUs as a trace may show them. Data is hidden unless it is known to hold no secret."""

from atr.card import CLASSIC_KINDS, Card
from ifd.apdu import READER_CLASS, is_well_formed
from ifd.mifare.geometry import BLOCK_SIZE, trailer_of

_HEADER = 5
_LONGEST_SHOWN = 300
_READ_BINARY, _UPDATE_BINARY = 0xB0, 0xD6
_OPEN_PSEUDO_INSTRUCTIONS = {0x86, 0x88, 0xB0, 0xB1, 0xB2, 0xCA, 0xD0, 0xD2, 0xD4, 0xD7}

# Password and acknowledge of each Ultralight EV1 and NTAG, and the Ultralight C's key.
_PASSWORD_PAGES = {
    *(page + half for page in (0x12, 0x27, 0x2B, 0x85, 0xE5) for half in (0, 1)),
    *range(0x2C, 0x30),
}


def may_hold_password(page: int) -> bool:
    return page in _PASSWORD_PAGES


def show(data: bytes, visible: int | None = None, hidden: int | None = None) -> str:
    """Hex, with `**` for each byte after the first `visible`, or for `hidden` bytes."""
    shown = [f"{byte:02X}" for byte in data[:visible][:_LONGEST_SHOWN]]
    hidden = len(data) - len(shown) if hidden is None else hidden
    return " ".join(shown + (["**"] * hidden if hidden <= BLOCK_SIZE else [f"** x{hidden}"]))


def show_command(apdu: bytes) -> str:
    return show(apdu, _visible_in_command(apdu))


def show_response(apdu: bytes, response: bytes, card: Card | None) -> str:
    data, status = response[:-2], response[-2:]
    if not data or apdu[:2] != bytes([READER_CLASS, _READ_BINARY]):
        return show(response)
    if card is None or card.kind not in CLASSIC_KINDS:
        return show(response)
    return f"{show(data, (trailer_of(apdu[3]) - apdu[3]) * BLOCK_SIZE)} {show(status)}"


def _visible_in_command(apdu: bytes) -> int | None:
    if len(apdu) < 2 or apdu[0] != READER_CLASS:
        return 1
    if len(apdu) == 6 and apdu[1] == 0x88:
        return None
    if not is_well_formed(apdu):
        return 4
    if apdu[1] == _UPDATE_BINARY:
        return _HEADER if _may_write_secret(apdu[3], len(apdu) - _HEADER) else None
    return None if apdu[1] in _OPEN_PSEUDO_INSTRUCTIONS else _HEADER


def _may_write_secret(block: int, length: int) -> bool:
    reaches_trailer = length > 4 and block + (length - 1) // BLOCK_SIZE >= trailer_of(block)
    return reaches_trailer or any(map(may_hold_password, range(block, block + -(-length // 4))))
