"""Cards as a PN53x describes them. The eNetPad passes that on."""

from atr.card import UID_SIZES, Card, Family, Kind, kind_of_sak
from ifd.errors import ReplyLost

_ATQB_SIZE = 12
_POLLING_RESPONSE_SIZE = 18


def type_a(target: bytes, prefer_iso_dep: bool = True) -> Card:
    """SENS_RES, SEL_RES, the UID's length, the UID, and any ATS."""
    if len(target) < 8 or target[3] not in UID_SIZES or target[3] > len(target) - 4:
        raise ReplyLost("a target of the wrong length")
    sak, end = target[2], 4 + target[3]
    kind = kind_of_sak(sak, prefer_iso_dep=prefer_iso_dep)
    return Card(kind, target[4:end], int.from_bytes(target[:2]), sak, ats=target[end:])


def first_listed(family: Family, listing: bytes, prefer_iso_dep: bool = True) -> Card | None:
    """From a count, and for each target its number and its description."""
    count, target = listing[:1], listing[2:]
    if count in (b"", b"\0"):
        return None
    if family is Family.A:
        return type_a(target, prefer_iso_dep)
    if family is Family.B and len(target) > _ATQB_SIZE:
        attrib = target[_ATQB_SIZE + 1 :][: target[_ATQB_SIZE]]
        mbli = attrib[0] >> 4 if attrib else 0
        return Card(Kind.ISO_DEP_B, target[1:5], answer=target[:_ATQB_SIZE], mbli=mbli)
    if family is Family.FELICA and len(target) >= _POLLING_RESPONSE_SIZE:
        return Card(Kind.FELICA, target[2:10], answer=target[: target[0]])
    raise ReplyLost("a target of the wrong length")
