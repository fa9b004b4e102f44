"""A card as its activation shows it."""

from dataclasses import dataclass
from enum import StrEnum


class Family(StrEnum):
    """The air interfaces, which a module polls one at a time."""

    A = "a"
    B = "b"
    FELICA = "felica"
    ISO15693 = "iso15693"
    SR = "sr"


class Kind(StrEnum):
    CLASSIC_MINI = "classicmini"
    CLASSIC_1K = "classic1k"
    CLASSIC_4K = "classic4k"
    TYPE_2 = "type2"
    OTHER_A = "iso14443-3a"
    ISO_DEP_A = "iso14443-4a"
    ISO_DEP_B = "iso14443-4b"
    FELICA = "felica"
    ISO15693 = "iso15693"
    SR = "sr512"

    @property
    def family(self) -> Family:
        return _FAMILIES.get(self, Family.A)


CLASSIC_KINDS = (Kind.CLASSIC_MINI, Kind.CLASSIC_1K, Kind.CLASSIC_4K)
ISO_DEP_KINDS = (Kind.ISO_DEP_A, Kind.ISO_DEP_B)

_FAMILIES = {
    Kind.ISO_DEP_B: Family.B,
    Kind.FELICA: Family.FELICA,
    Kind.ISO15693: Family.ISO15693,
    Kind.SR: Family.SR,
}
_STORAGE_KINDS = {
    0x00: Kind.TYPE_2,
    0x09: Kind.CLASSIC_MINI,
    0x08: Kind.CLASSIC_1K,
    0x28: Kind.CLASSIC_1K,
    0x88: Kind.CLASSIC_1K,
    0x18: Kind.CLASSIC_4K,
    0x38: Kind.CLASSIC_4K,
    0x98: Kind.CLASSIC_4K,
}
SAK_ISO_DEP = 0x20
UID_SIZES = (4, 7, 10)


@dataclass(frozen=True, slots=True)
class Card:
    """What a module does not report stays None or empty."""

    kind: Kind
    uid: bytes
    """In the order that it has on the air; the PUPI of a type B, the IDm of a FeliCa."""
    atqa: int | None = None
    sak: int | None = None
    ats: bytes = b""
    answer: bytes = b""
    """A type B card's ATQB, or a FeliCa's polling response."""
    mbli: int = 0

    @property
    def family(self) -> Family:
        return self.kind.family

    @property
    def has_random_uid(self) -> bool:
        return self.family is Family.A and len(self.uid) == 4 and self.uid[0] == 0x08

    @property
    def may_be_dual(self) -> bool:
        """Whether it could be taken both as a Classic and as an ISO 14443-4 card."""
        return self.family is Family.A and self.sak in (0x28, 0x38, None)


def kind_of_sak(sak: int, *, prefer_iso_dep: bool = True) -> Kind:
    storage = _STORAGE_KINDS.get(sak)
    if sak & SAK_ISO_DEP and (prefer_iso_dep or storage is None):
        return Kind.ISO_DEP_A
    return storage or Kind.OTHER_A
