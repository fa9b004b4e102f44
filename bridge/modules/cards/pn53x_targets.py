"""Parses a PN53x chip's descriptions of cards (the PN532's manual, 7.3.5).

The eNetPad has them too.
"""

from atr.card import SAK_ISO_DEP, UID_SIZES, Card, Family, Kind, kind_of_sak
from bridge.modules.air.type_a import CASCADE_TAG

_ATQB_SIZE, _TOPAZ_SIZE = 12, 6
_POLLING_RESPONSE_SIZE = 18


def type_a(target: bytes) -> Card | None:
    """Parse a PN53x chip's description of a type A card. Return None if it is malformed.

    The description holds SENS_RES (the ATQA), SEL_RES (the SAK), the UID's length, the UID and any
    ATS.
    """
    if len(target) < 8 or target[3] > len(target) - 4:
        return None
    sak, end = target[2], 4 + target[3]
    uid = target[4:end]
    if len(uid) == 8 and uid[0] == CASCADE_TAG:  # The eNetPad's manual keeps the cascade tag.
        uid = uid[1:]
    card = Card(kind_of_sak(sak), uid, int.from_bytes(target[:2]), sak, ats=target[end:])
    return card if len(uid) in UID_SIZES else None


def listed(family: Family, listing: bytes) -> dict[int, Card]:
    """Parse a PN53x chip's list of found cards, and return them by their target numbers (Tg).

    The list holds a count, and then each card's number and description. A card whose description
    is malformed is left out.
    """
    cards, rest = {}, listing[1:]
    for still_to_come in reversed(range(listing[0] if listing else 0)):
        if not rest:
            break
        number, rest = rest[0], rest[1:]
        size = _size(family, rest) if still_to_come else len(rest)
        if card := _parse(family, rest[:size]):
            cards[number] = card
        rest = rest[size:]
    return cards


def first_listed(family: Family, listing: bytes) -> Card | None:
    """Parse the first card in a PN53x chip's list of found cards. Return None without one."""
    return next(iter(listed(family, listing).values()), None)


def _size(family: Family, targets: bytes) -> int:
    """Return how many bytes the first of several cards' descriptions takes in a PN53x's list."""

    def byte_at(offset: int) -> int:
        return int.from_bytes(targets[offset : offset + 1])

    if family is Family.A:
        uid_end = 4 + byte_at(3)
        # An ATS begins with its own length.
        return uid_end + (byte_at(uid_end) if byte_at(2) & SAK_ISO_DEP else 0)
    if family is Family.B:
        return _ATQB_SIZE + 1 + byte_at(_ATQB_SIZE)
    return byte_at(0) if family is Family.FELICA else _TOPAZ_SIZE


def _parse(family: Family, target: bytes) -> Card | None:
    if family is Family.A:
        return type_a(target)
    if family is Family.B and len(target) > _ATQB_SIZE:
        attrib = target[_ATQB_SIZE + 1 :][: target[_ATQB_SIZE]]
        mbli = attrib[0] >> 4 if attrib else 0
        return Card(Kind.ISO_DEP_B, target[1:5], answer=target[:_ATQB_SIZE], mbli=mbli)
    if family is Family.FELICA and len(target) >= _POLLING_RESPONSE_SIZE:
        return Card(Kind.FELICA, target[2:10], answer=target[: target[0]])
    if family is Family.TOPAZ and len(target) == _TOPAZ_SIZE:
        return Card(Kind.TOPAZ, target[2:], int.from_bytes(target[:2]))
    return None
