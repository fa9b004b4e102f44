"""A contactless card has no ATR, so the reader makes one (PC/SC part 3, 3.1.3.2.3)."""

from collections.abc import Mapping
from functools import reduce
from operator import xor

from atr.card import Card, Kind

_MAX_HISTORICAL = 15
"""An ATR holds at most this many historical bytes (ISO 7816-3, 8.2)."""
_PCSC_APPLICATION = bytes.fromhex("80 4F 0C A0 00 00 03 06")

# The codes for a storage card's standard and name (PC/SC part 3, contactless supplement, 2.1).
_STANDARD_AND_NAME = {
    Kind.CLASSIC_1K: (0x03, 0x0001),
    Kind.CLASSIC_4K: (0x03, 0x0002),
    Kind.CLASSIC_MINI: (0x03, 0x0026),
    Kind.TYPE_2: (0x03, 0x0003),
    Kind.TOPAZ: (0x03, 0xF004),
    Kind.SR: (0x06, 0x0007),
    Kind.FELICA: (0x11, 0x003B),
}
_ISO15693_NAME_BY_MAKER = {0x04: 0x0014, 0x07: 0x0012, 0x05: 0x000E, 0x02: 0x0013}


def atr_of(
    card: Card, other_names: Mapping[Kind, tuple[int, int]] | None = None, whole_atqb: bool = False
) -> bytes:
    """Build the ATR that PC/SC applications see for a contactless card.

    `other_names` overrides the codes for the standard and the name of some kinds of storage card.
    With `whole_atqb`, a type B card's historical bytes are its whole ATQB, as on an ACR122U.
    """
    names = _STANDARD_AND_NAME | dict(other_names or {})
    historical = _historical_bytes(card, names, whole_atqb)[:_MAX_HISTORICAL]
    checked = bytes([0x80 | len(historical), 0x80, 0x01]) + historical
    return b"\x3b" + checked + bytes([reduce(xor, checked)])


def _historical_bytes(card: Card, names: Mapping[Kind, tuple[int, int]], whole_atqb: bool) -> bytes:
    """Return the part of a contactless card's ATR that identifies it: the historical bytes."""
    if card.kind in names:
        return _of_storage_card(*names[card.kind])
    if card.kind is Kind.ISO_DEP_A:
        return _of_ats(card.ats)
    if card.kind is Kind.ISO_DEP_B:
        if whole_atqb:
            return card.answer
        application_data_and_protocol_info = card.answer[5:12]
        return application_data_and_protocol_info + bytes([card.mbli << 4])
    if card.kind is Kind.ISO15693:  # The UID ends with the maker's byte and E0.
        return _of_storage_card(0x0B, _ISO15693_NAME_BY_MAKER.get(card.uid[-2], 0x0000))
    return _of_storage_card(0x03, 0xFF00 | (card.sak or 0))


def _of_ats(ats: bytes) -> bytes:
    """Return the historical bytes of an ATS, which follow its interface bytes (ISO 14443-4)."""
    if len(ats) < 2:
        return b""
    length, format_byte = ats[:2]
    interface_bytes = (format_byte & 0x70).bit_count()
    return ats[2 + interface_bytes : length]


def _of_storage_card(standard: int, name: int) -> bytes:
    """Return an ATR's historical bytes for a storage card with this PC/SC standard and name."""
    return _PCSC_APPLICATION + bytes([standard]) + name.to_bytes(2) + bytes(4)
