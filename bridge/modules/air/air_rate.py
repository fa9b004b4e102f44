"""The rate at which to talk to a smart card.

Each card is found at the base rate. It is then activated at the highest rate that it shares with
the module, and tried. Once that rate has lost a frame, its next activation is at the base rate.
"""

from collections.abc import Callable
from typing import Protocol

from atr.card import Card, Family
from ifd.effort import EFFORT
from ifd.errors import Refused, ReplyLost
from ifd.module import BASE_RATE

_HAS_TA_1 = 0x10
_BOTH_WAYS = {212: 0x11, 424: 0x22}
"""The bits of an ATS's TA(1), and of the like byte of an ATQB (ISO 14443-4, 5.2.4)."""


def rates_of(card: Card) -> list[int]:
    """Those that it offers in both directions, lowest first."""
    if card.family is Family.B:
        offer = card.answer[9] if len(card.answer) > 9 else 0
    else:
        has_ta_1 = len(card.ats) > 2 and card.ats[1] & _HAS_TA_1
        offer = card.ats[2] if has_ta_1 else 0
    return [BASE_RATE, *(rate for rate, bits in _BOTH_WAYS.items() if offer & bits == bits)]


class RateChanger(Protocol):
    @property
    def rate(self) -> int:
        """That of the active card."""

    def change_rate(self, rate: int) -> None:
        """Agree on it with a card that is being activated. Raises Refused or ReplyLost."""


class AirRate:
    """`families` are those whose rate `changer` can change."""

    def __init__(self, highest: int, changer: RateChanger, families: tuple[Family, ...]) -> None:
        self.highest = highest
        self.wanted = BASE_RATE
        """For the next activation."""
        self._changer = changer
        self._families = families

    @property
    def present(self) -> int:
        return self._changer.rate

    def shared_with(self, card: Card) -> list[int]:
        """The rates that this card and the module both have."""
        can_be_tried = card.family in self._families and not card.ignores_r_nak
        return rates_of(card) if can_be_tried else [BASE_RATE]

    def fall_back(self) -> None:
        self.wanted = BASE_RATE

    def note_loss(self) -> None:
        if self.present > BASE_RATE:
            self.fall_back()

    def agree(self, card: Card) -> bool:
        """A step of each activation. After False, the card is at an unknown rate."""
        if self.wanted == BASE_RATE or self.wanted not in rates_of(card):
            return True
        rate, self.wanted = self.wanted, BASE_RATE
        try:
            self._changer.change_rate(rate)
        except Refused:
            return False
        self.wanted = rate
        return True

    def try_on(
        self, card: Card, wake: Callable[[Card], Card | None], check_presence: Callable[[], None]
    ) -> Card | None:
        """The card, active at the best rate that holds. It must not be announced yet."""
        self.wanted = max(rate for rate in self.shared_with(card) if rate <= self.highest)
        while self.wanted != self.present:
            if (found := wake(card)) is None:
                return None
            card = card.seen_as(found)
            if self.present == BASE_RATE or not _holds(check_presence):
                self.fall_back()
        return card


def _holds(check_presence: Callable[[], None]) -> bool:
    try:
        for _ in range(EFFORT.rate_trials):
            check_presence()
    except (Refused, ReplyLost):
        return False
    return True
