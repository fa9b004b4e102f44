"""A contactless card is described here by what it reports when a reader activates it."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum


class Family(StrEnum):
    """A family is a contactless air interface. A reader module polls for one family at a time."""

    A = "a"
    B = "b"
    FELICA = "felica"
    ISO15693 = "iso15693"
    SR = "sr"
    TOPAZ = "topaz"


class Kind(StrEnum):
    """The kinds of contactless card, such as MIFARE Classic 1K, Type 2 tag or FeliCa.

    Cards of one kind have the same form of ATR and the same commands.
    """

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
        """Return the air interface that cards of this kind use."""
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
    0x01: Kind.CLASSIC_1K,  # The Classic chips inside some toys have this SAK.
    0x09: Kind.CLASSIC_MINI,
    0x19: Kind.CLASSIC_1K,  # This is a Classic 2K, for which PC/SC has no name.
}
_SAK_CLASSIC, _SAK_4K = 0x08, 0x10  # NXP's AN10833 defines these bits of the SAK.

# ISO 14443-3 defines the next five values.
_RANDOM_UID = 0x08
_ATQB_PROTOCOL_TYPE_AT = 10
_ATQB_ISO_DEP = 0x01
SAK_ISO_DEP = 0x20
UID_SIZES = (4, 7, 10)
_MOST_OTHER_UIDS = 8
"""At most this many UIDs of neighbouring cards are remembered, more than a wallet holds.

Without a limit, a phone beside the card would add a random UID after every field reset.
"""


@dataclass(frozen=True, slots=True)
class Card:
    """A contactless card's identity is what the card reported when the reader activated it.

    A value that the reader module does not report stays None or empty.
    """

    kind: Kind
    uid: bytes
    """The UID is in its byte order on the air. It is a type B card's PUPI, or a FeliCa's IDm."""
    atqa: int | None = None
    sak: int | None = None
    ats: bytes = b""
    answer: bytes = b""
    """This holds a type B card's ATQB, or a FeliCa's polling response."""
    mbli: int = 0
    """This is a type B card's maximum buffer length index, from its answer to ATTRIB."""
    field: int = dataclasses.field(default=0, compare=False)
    """This counts how often the module had dropped its RF field when the card gave this UID."""
    steady_bytes: int | None = dataclasses.field(default=None, compare=False)
    """This many leading bytes of the UID survive a field reset. None means not yet observed."""
    ignores_r_nak: bool = dataclasses.field(default=False, compare=False)
    """Whether the card gives no answer to R(NAK), the presence check of ISO 14443-4."""
    other_uids: tuple[bytes, ...] = dataclasses.field(default=(), compare=False)
    """These are the UIDs of other cards that were seen in the same field, the latest last."""
    others_may_act: bool = dataclasses.field(default=False, compare=False)
    """Whether another card had to be activated with this one, and would run its APDUs too."""

    @property
    def family(self) -> Family:
        return self.kind.family

    @property
    def may_have_random_uid(self) -> bool:
        """Return whether the card's UID may change when the reader's RF field is reset.

        Until a field reset has shown the answer, only the card's family and the length of its UID
        can rule a change out.
        """
        if self.steady_bytes is not None:
            return self.steady_bytes < len(self.uid)
        is_short = self.family is Family.A and len(self.uid) == 4
        return is_short or self.family in (Family.B, Family.FELICA)

    @property
    def claims_random_uid(self) -> bool:
        """Return whether the card has a four-byte type A UID whose first byte marks it random."""
        return self.family is Family.A and len(self.uid) == 4 and self.uid[0] == _RANDOM_UID

    @property
    def claims_iso_dep(self) -> bool:
        """Return whether the card's ATQB or SAK offers the ISO 14443-4 protocol.

        If the reader module reports no SAK, the card is assumed to offer the protocol.
        """
        if self.family is Family.B:
            if len(self.answer) <= _ATQB_PROTOCOL_TYPE_AT:
                return False
            return bool(self.answer[_ATQB_PROTOCOL_TYPE_AT] & _ATQB_ISO_DEP)
        return self.sak is None or bool(self.sak & SAK_ISO_DEP)

    @property
    def may_be_dual(self) -> bool:
        """Return whether the card may work both as a MIFARE Classic and by ISO 14443-4."""
        may_be_classic = self.sak is None or kind_of_sak(self.sak) in CLASSIC_KINDS
        return self.family is Family.A and self.claims_iso_dep and may_be_classic

    def keeps_uid_in(self, field: int) -> bool:
        """Return whether the card's UID is sure to be the same as at its last activation.

        `field` is how many times the RF field has been reset so far. Each reset changes a random
        UID.
        """
        return not self.may_have_random_uid or field == self.field

    def is_same(self, found: "Card") -> bool:
        """Return whether the card that was just `found` is the same physical card as this one.

        The UIDs are compared. For a card that is known to change its UID, after a field reset it is
        enough that the UID's fixed bytes and the other activation data agree.
        """
        steady = self.seen_as(found).steady_bytes
        if self.keeps_uid_in(found.field) or steady is None:
            return found.uid == self.uid
        return found.uid == self.uid or (
            self.is_like(found) and found.uid[:steady] == self.uid[:steady]
        )

    def is_like(self, found: "Card") -> bool:
        """Return whether two cards' activation data agree in everything but the UID's value."""
        after_uid = 5 if self.family is Family.B else 10
        return (
            len(found.uid) == len(self.uid)
            and found.sak in (self.sak, None)
            and found.answer[after_uid:] == self.answer[after_uid:]
        )

    def seen_as(self, found: "Card") -> "Card":
        """Return a copy of this card's identity, updated from `found`, a later activation of it.

        The copy has the new UID, and knows of any other cards that were seen in the field.
        """
        steady = self.steady_bytes if found.steady_bytes is None else found.steady_bytes
        return replace(
            self.beside(found.other_uids),
            uid=found.uid,
            field=found.field,
            steady_bytes=steady,
            others_may_act=found.others_may_act,
        )

    def beside(self, uids: Iterable[bytes]) -> "Card":
        """Return this card's identity, with `uids` added to those of other cards in the field."""
        known = tuple(dict.fromkeys((*self.other_uids, *uids)))[-_MOST_OTHER_UIDS:]
        return self if known == self.other_uids else replace(self, other_uids=known)


def kind_of_sak(sak: int) -> Kind:
    """Return the kind of type A card that a SAK byte indicates, ignoring ISO 14443-4 support.

    The result holds for as long as the card has not accepted RATS.
    """
    if sak in _KIND_OF_SAK:
        return _KIND_OF_SAK[sak]
    if sak & _SAK_CLASSIC:
        return Kind.CLASSIC_4K if sak & _SAK_4K else Kind.CLASSIC_1K
    return Kind.OTHER_A
