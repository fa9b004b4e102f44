"""A type A card's answers during its activation, as a program that asks for them is told."""

from atr.card import SAK_ISO_DEP, Card, Kind

_USUAL_ATQA_AND_SAK = {Kind.CLASSIC_1K: (0x0004, 0x08), Kind.CLASSIC_4K: (0x0002, 0x18)}
_SHORTEST_ATS = b"\x01"


def atqa_and_sak(card: Card) -> tuple[int, int]:
    """Return a card's ATQA and SAK, or its product's standard values if the module gives none."""
    if card.atqa is None or card.sak is None:
        return _USUAL_ATQA_AND_SAK.get(card.kind, (0x0004, SAK_ISO_DEP))
    return card.atqa, card.sak


def ats_of(card: Card) -> bytes:
    """Return a type A smart card's ATS, or a minimal ATS if the true one is unknown.

    Returns empty bytes for any other kind of card.
    """
    if card.kind is not Kind.ISO_DEP_A:
        return b""
    return card.ats or _SHORTEST_ATS
