"""Chooses the bit rate between a module and a smart card.

Each card is found at 106 kbit/s. It is then activated at the highest rate that it shares with the
module, and tested. Once that rate has lost a frame, the card's next activation is at 106 kbit/s.
"""

from collections.abc import Callable
from typing import Protocol

from atr.card import Card, Family
from ifd.effort import EFFORT
from ifd.errors import Refused, ReplyLost
from ifd.module import BASE_RATE

_HAS_TA_1 = 0x10
_BOTH_WAYS = {212: 0x11, 424: 0x22}
"""The bits that offer each rate in an ATS's TA(1) (ISO 14443-4, 5.2.4), and in an ATQB."""


def rates_of(card: Card) -> list[int]:
    """Return the bit rates in kbit/s that a smart card offers in both directions, lowest first."""
    if card.family is Family.B:
        offer = card.answer[9] if len(card.answer) > 9 else 0
    else:
        has_ta_1 = len(card.ats) > 2 and card.ats[1] & _HAS_TA_1
        offer = card.ats[2] if has_ta_1 else 0
    return [BASE_RATE, *(rate for rate, bits in _BOTH_WAYS.items() if offer & bits == bits)]


class RateChanger(Protocol):
    """The part of a driver that can change the bit rate between module and smart card."""

    @property
    def rate(self) -> int:
        """The present bit rate between the module and the active card, in kbit/s."""

    def change_rate(self, rate: int) -> None:
        """Agree on a bit rate in kbit/s with a smart card that is being activated.

        Raises Refused or ReplyLost if that fails.
        """


class AirRate:
    """Raises the bit rate to a smart card as far as it works, and lowers it after a lost frame.

    `highest` is the user's limit in kbit/s. `families` are the card families, such as type A, for
    which `changer` can change the rate.
    """

    def __init__(self, highest: int, changer: RateChanger, families: tuple[Family, ...]) -> None:
        self.highest = highest
        self.wanted = BASE_RATE
        """The bit rate for the card's next activation, in kbit/s."""
        self._changer = changer
        self._families = families

    @property
    def present(self) -> int:
        """The present bit rate between the module and the active card, in kbit/s."""
        return self._changer.rate

    def shared_with(self, card: Card) -> list[int]:
        """Return the bit rates in kbit/s that both card and module can use, lowest first."""
        can_be_tried = card.family in self._families and not card.ignores_r_nak
        return rates_of(card) if can_be_tried else [BASE_RATE]

    def fall_back(self) -> None:
        """Have the smart card's next activation use the base rate of 106 kbit/s."""
        self.wanted = BASE_RATE

    def note_loss(self) -> None:
        """Note a lost frame. If the bit rate is raised, the next activation uses 106 kbit/s."""
        if self.present > BASE_RATE:
            self.fall_back()

    def agree(self, card: Card) -> bool:
        """Switch a smart card that is being activated to the wanted bit rate, if it offers that.

        Returns False if the switch has failed, which leaves the card at an unknown rate.
        """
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
        """Reactivate a new smart card at the highest shared bit rate, and test that rate.

        If the test fails, the card goes back to 106 kbit/s. Returns the active card, or None if it
        has left. The card loses its state, so call this before PC/SC programs are told of the card.
        """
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
