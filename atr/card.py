"""A card as its activation shows it."""

import dataclasses
from dataclasses import dataclass, replace
from enum import StrEnum


class Family(StrEnum):
    """The air interfaces, which a module polls one at a time."""

    A = "a"
    B = "b"
    FELICA = "felica"
    ISO15693 = "iso15693"
    SR = "sr"
    TOPAZ = "topaz"


class Kind(StrEnum):
    """The kinds of card that differ in their ATR or in their commands."""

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
    TOPAZ = "topaz"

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
    Kind.TOPAZ: Family.TOPAZ,
}
_KIND_OF_SAK = {
    0x00: Kind.TYPE_2,
    0x01: Kind.CLASSIC_1K,  # Inside toys.
    0x09: Kind.CLASSIC_MINI,
    0x19: Kind.CLASSIC_1K,  # A 2K, for which PC/SC has no name.
}
_SAK_CLASSIC, _SAK_4K = 0x08, 0x10  # NXP's AN10833.
_RANDOM_UID = 0x08  # These three: ISO 14443-3.
SAK_ISO_DEP = 0x20
UID_SIZES = (4, 7, 10)


@dataclass(frozen=True, slots=True)
class Card:
    """A card as its activation shows it. What a module does not report stays None or empty."""

    kind: Kind
    uid: bytes
    """In the order that it has on the air; the PUPI of a type B, the IDm of a FeliCa."""
    atqa: int | None = None
    sak: int | None = None
    ats: bytes = b""
    answer: bytes = b""
    """A type B card's ATQB, or a FeliCa's polling response."""
    mbli: int = 0
    field: int = dataclasses.field(default=0, compare=False)
    """How often the module had dropped its field when the card gave this UID."""
    uid_may_change: bool = dataclasses.field(default=False, compare=False)
    """A random PUPI has no mark, so only the caller can say."""

    @property
    def family(self) -> Family:
        return self.kind.family

    @property
    def has_random_uid(self) -> bool:
        is_marked = self.family is Family.A and len(self.uid) == 4 and self.uid[0] == _RANDOM_UID
        return is_marked or self.uid_may_change

    @property
    def claims_iso_dep(self) -> bool:
        """Whether its SAK offers ISO 14443-4, or the module reports no SAK."""
        return self.sak is None or bool(self.sak & SAK_ISO_DEP)

    @property
    def may_be_dual(self) -> bool:
        """Whether it could be taken both as a Classic and as an ISO 14443-4 card."""
        may_be_classic = self.sak is None or kind_of_sak(self.sak) in CLASSIC_KINDS
        return self.family is Family.A and self.claims_iso_dep and may_be_classic

    def keeps_uid_in(self, field: int) -> bool:
        """Whether it still has this UID when the count of field resets is `field`."""
        return not self.has_random_uid or field == self.field

    def is_same(self, found: "Card") -> bool:
        """Whether `found` is this card: by its UID, or by other traits if that is new by now."""
        if self.keeps_uid_in(found.field):
            return found.uid == self.uid
        if self.family is Family.B:
            return found.answer[5:] == self.answer[5:]
        return found.has_random_uid and found.sak in (self.sak, None)

    def seen_as(self, found: "Card") -> "Card":
        """This card, with the UID that it has given as `found`."""
        return replace(self, uid=found.uid, field=found.field)


def kind_of_sak(sak: int) -> Kind:
    """The kind of a type A card with this SAK, as long as it has not taken RATS."""
    if sak in _KIND_OF_SAK:
        return _KIND_OF_SAK[sak]
    if sak & _SAK_CLASSIC:
        return Kind.CLASSIC_4K if sak & _SAK_4K else Kind.CLASSIC_1K
    return Kind.OTHER_A
