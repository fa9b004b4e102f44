"""Tells the announced card from others, when it may take a new UID after each field reset.

A card of the same kind under a new UID can be the announced one, or the next in a queue. Only time
tells them apart, so it is accepted only before `EFFORT.new_uid_window` of silence has passed.

Whether a UID is random at all shows over three fields. The card had its UID in the first. A card of
its kind with another UID in the second is a candidate. If the third brings yet another UID, the UID
is random; another card's would have stayed.
"""

from dataclasses import dataclass, field

from atr.card import Card
from bridge.modules.cards.antenna import Antenna
from bridge.modules.cards.search import Verdict
from ifd.effort import EFFORT
from ifd.module import Clock


def _may_be_renamed(card: Card, found: Card, antenna: Antenna) -> bool:
    """Return whether a card that has answered may be the searched-for card with a new random UID.

    It must be of the same kind and have answered soon enough, and its UID must not be that of
    another card seen in the field.
    """
    is_in_time = antenna.silence <= EFFORT.new_uid_window
    return is_in_time and card.is_like(found) and found.uid not in card.other_uids


@dataclass(frozen=True, slots=True)
class KnownUid:
    """Tells a searched-for card from others by its UID, or by the part of it that is not random."""

    card: Card
    antenna: Antenna

    def __call__(self, found: Card) -> Verdict:
        is_renamed = self.card.is_same(found) and _may_be_renamed(self.card, found, self.antenna)
        return Verdict.WANTED if found.uid == self.card.uid or is_renamed else Verdict.OTHER


@dataclass(slots=True)
class SecondField:
    """Recognises a card after its first RF field reset, when its UID may or may not be random.

    Cards of the same kind that answer with a new UID may be that card, and are collected in
    `candidates`. The search for the card ends when the old UID answers, or when those cards have
    answered `turns` times. Ending on an answer lets the next field reset follow a moment after it.
    """

    card: Card
    antenna: Antenna
    clock: Clock
    turns: int
    startup: float
    """The seconds that a slow card gets to start. Until then no turn counts."""
    candidates: dict[bytes, Card] = field(default_factory=dict)
    _start: float = field(init=False)

    def __post_init__(self) -> None:
        self._start = self.clock.now()

    def __call__(self, found: Card) -> Verdict:
        if found.uid == self.card.uid:
            return Verdict.WANTED
        elapsed = self.clock.now() - self._start
        if found.uid not in self.candidates:
            # The answers of one candidate must not keep the window open for a card that follows.
            comes_late = bool(self.candidates) and elapsed > EFFORT.new_uid_window
            if comes_late or not _may_be_renamed(self.card, found, self.antenna):
                return Verdict.OTHER
        self.candidates[found.uid] = found
        self.antenna.note_sign()
        if elapsed >= self.startup:
            self.turns -= 1
        return Verdict.CANDIDATE if self.turns > 0 else Verdict.WANTED


@dataclass(frozen=True, slots=True)
class ThirdField:
    """Recognises a card after its second field reset, which shows whether its UID is random.

    `candidates` are the cards that answered with a new UID after the first reset.
    """

    card: Card
    antenna: Antenna
    candidates: dict[bytes, Card]

    def __call__(self, found: Card) -> Verdict:
        is_wanted = found.uid == self.card.uid or self._is_renamed(found)
        return Verdict.WANTED if is_wanted else Verdict.OTHER

    def steady_bytes(self, found: Card) -> int | None:
        """Return how many leading bytes of a card's UID stay the same over field resets.

        None means that this is still unknown.
        """
        if found.uid == self.card.uid:
            return steady_bytes_of_fixed(self.card)
        keeps_first_byte = any(
            self.card.uid[0] == uid[0] == found.uid[0] for uid in self.candidates
        )
        return 1 if keeps_first_byte else 0

    def _is_renamed(self, found: Card) -> bool:
        if found.uid in self.candidates or not _may_be_renamed(self.card, found, self.antenna):
            return False
        # Two UIDs that start with 08 show a phone, which may be only one of these cards.
        cards = (self.card, *self.candidates.values(), found)
        has_phone = sum(each.claims_random_uid for each in cards) > 1
        return not has_phone or found.claims_random_uid == self.card.claims_random_uid


def steady_bytes_of_fixed(card: Card) -> int | None:
    """Return how many UID bytes count as fixed, for a card whose UID survived a field reset.

    That is all of them, or None (unknown) if the UID itself is marked as random.
    """
    # A card that claims a random UID may only have outlasted a short gap in the field.
    return None if card.claims_random_uid else len(card.uid)
