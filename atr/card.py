"""A card as its activation shows it."""

import dataclasses
from collections.abc import Iterable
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
_RANDOM_UID = 0x08  # These four: ISO 14443-3.
_ATQB_ISO_DEP = 0x01
SAK_ISO_DEP = 0x20
UID_SIZES = (4, 7, 10)
_MOST_OTHER_UIDS = 8
"""More than a wallet holds. A phone beside the card would add a UID in every field."""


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
    steady_bytes: int | None = dataclasses.field(default=None, compare=False)
    """How many leading bytes of its UID it keeps in a new field, once it has shown that."""
    ignores_r_nak: bool = dataclasses.field(default=False, compare=False)
    other_uids: tuple[bytes, ...] = dataclasses.field(default=(), compare=False)
    """The UIDs of the other cards that have been seen beside it, the latest last."""
    others_may_act: bool = dataclasses.field(default=False, compare=False)
    """Whether the module could not activate it without another card, which would run APDUs too."""

    @property
    def family(self) -> Family:
        return self.kind.family

    @property
    def may_have_random_uid(self) -> bool:
        """Until the card has shown it, only the sort of its UID can rule that out."""
        if self.steady_bytes is not None:
            return self.steady_bytes < len(self.uid)
        is_short = self.family is Family.A and len(self.uid) == 4
        return is_short or self.family in (Family.B, Family.FELICA)

    @property
    def claims_random_uid(self) -> bool:
        return self.family is Family.A and len(self.uid) == 4 and self.uid[0] == _RANDOM_UID

    @property
    def claims_iso_dep(self) -> bool:
        """Whether its ATQB or its SAK offers ISO 14443-4, or the module reports no SAK."""
        if self.family is Family.B:
            return bool(sum(self.answer[10:11]) & _ATQB_ISO_DEP)
        return self.sak is None or bool(self.sak & SAK_ISO_DEP)

    @property
    def may_be_dual(self) -> bool:
        """Whether it could be taken both as a Classic and as an ISO 14443-4 card."""
        may_be_classic = self.sak is None or kind_of_sak(self.sak) in CLASSIC_KINDS
        return self.family is Family.A and self.claims_iso_dep and may_be_classic

    def keeps_uid_in(self, field: int) -> bool:
        """Whether it still has this UID when the count of field resets is `field`."""
        return not self.may_have_random_uid or field == self.field

    def is_same(self, found: "Card") -> bool:
        """Whether `found` is this card: by its UID, or by other traits if that is new by now."""
        steady = self.seen_as(found).steady_bytes
        if self.keeps_uid_in(found.field) or steady is None:
            return found.uid == self.uid
        return found.uid == self.uid or (
            self.is_like(found) and found.uid[:steady] == self.uid[:steady]
        )

    def is_like(self, found: "Card") -> bool:
        """Whether nothing but the UID tells the two apart."""
        after_uid = 5 if self.family is Family.B else 10
        return (
            len(found.uid) == len(self.uid)
            and found.sak in (self.sak, None)
            and found.answer[after_uid:] == self.answer[after_uid:]
        )

    def seen_as(self, found: "Card") -> "Card":
        """This card, with the UID that it has given as `found`."""
        steady = self.steady_bytes if found.steady_bytes is None else found.steady_bytes
        return replace(
            self.beside(found.other_uids),
            uid=found.uid,
            field=found.field,
            steady_bytes=steady,
            others_may_act=found.others_may_act,
        )

    def beside(self, uids: Iterable[bytes]) -> "Card":
        """This card, with a note that cards with these UIDs have been seen in its field."""
        known = tuple(dict.fromkeys((*self.other_uids, *uids)))[-_MOST_OTHER_UIDS:]
        return self if known == self.other_uids else replace(self, other_uids=known)


def kind_of_sak(sak: int) -> Kind:
    """The kind of a type A card with this SAK, as long as it has not taken RATS."""
    if sak in _KIND_OF_SAK:
        return _KIND_OF_SAK[sak]
    if sak & _SAK_CLASSIC:
        return Kind.CLASSIC_4K if sak & _SAK_4K else Kind.CLASSIC_1K
    return Kind.OTHER_A
