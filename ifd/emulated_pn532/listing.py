"""Matches a card to what a PN532 command asks for, and describes the card as a PN532 would."""

from atr.card import Card, Family, Kind
from ifd.formats.identity import CASCADE_TAG
from ifd.formats.opcodes import FelicaQuery
from ifd.raw.activation import atqa_and_sak, ats_of

FAMILY_OF = {0: Family.A, 1: Family.FELICA, 2: Family.FELICA, 3: Family.B, 4: Family.TOPAZ}
"""The card families by InListPassiveTarget's BrTy (UM0701-02, 7.3.5).

BrTy is also the low four bits of an InAutoPoll type.
"""

_POLL_MIFARE, _POLL_ISO_DEP, _POLL_DEP = 0x10, 0x20, 0xC0  # UM0701-02, 7.3.13.
_POLLING_SIZE, _SYSTEM_CODE_AT = 5, 18  # Sony's FeliCa Card User's Manual.
_ANY_SYSTEM, _NO_REQUEST, _SYSTEM_CODE_REQUEST = b"\xff\xff", 0x00, 0x01


def names(data: bytes, card: Card) -> bool:
    """Return whether the UID in a PN532's InListPassiveTarget command selects this card.

    The UID may come with or without cascade tags. An empty one selects any card.
    """
    tagged = (CASCADE_TAG + card.uid[at : at + 3] for at in range(0, len(card.uid) - 4, 3))
    return data in (b"", card.uid, b"".join(tagged) + card.uid[-4:])


def polled_as(card: Card, types: bytes) -> int | None:
    """Return the target type code that a PN532's InAutoPoll command gives for a card.

    Returns None if none of the requested type codes matches the card.
    """
    is_smart = card.kind in (Kind.ISO_DEP_A, Kind.ISO_DEP_B)
    for each in types:
        fits = not each & _POLL_DEP and FAMILY_OF.get(each & 0x0F) is card.family
        if fits and (is_smart or not each & _POLL_ISO_DEP):
            if card.family is Family.TOPAZ:
                return each
            return each & 0x0F | (_POLL_ISO_DEP if is_smart else _POLL_MIFARE)
    return None


def known_polling_response(card: Card, polling: bytes) -> bytes | None:
    """Return a FeliCa card's response to a Polling frame, derived from its earlier response.

    None means that the earlier response is not enough, so the card itself has to be asked.
    """
    identity, system = card.answer[1:_SYSTEM_CODE_AT], card.answer[_SYSTEM_CODE_AT:]
    if len(polling) != _POLLING_SIZE or polling[0] != FelicaQuery.POLLING:
        return None
    if polling[1:3] not in (_ANY_SYSTEM, system):
        return None
    if polling[3] == _NO_REQUEST:
        return bytes([_SYSTEM_CODE_AT]) + identity
    return card.answer if polling[3] == _SYSTEM_CODE_REQUEST and system else None


def target_data(card: Card, with_ats: bool) -> bytes:
    """Return a card's description for a PN532's InListPassiveTarget reply (UM0701-02, 7.3.5)."""
    if card.family is Family.B:
        return card.answer + bytes([1, card.mbli << 4])
    if card.family is Family.FELICA:
        return card.answer
    if card.family is Family.TOPAZ:
        return (card.atqa or 0).to_bytes(2) + card.uid
    atqa, sak = atqa_and_sak(card)
    ats = ats_of(card) if with_ats else b""
    return atqa.to_bytes(2) + bytes([sak, len(card.uid)]) + card.uid + ats
