"""Activating a card, and finding it again among others, when frames get lost on the air.

Silence proves little: a card misses frames at the edge of the field, a phone needs time to start,
and an active card takes a request as its cue to go idle. So a card counts as gone, or as less
than it claims, only after so many tries that a loss of one frame in ten cannot explain it.
"""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

from atr.card import Card, Family, Kind
from bridge.modules.driver import Driver

log = logging.getLogger("ifdbridge")

STARTUP_TIME = 0.25
"""A phone answers up to 100 ms after it is first polled."""
WEAK_FOR = 5.0
MOST_TRIES = 130
"""For a field that has lost frames before, or holds other cards whose activation can fail too."""
_MOST_STRANGERS = 8
_TYPE_B_ROUNDS, _FEWEST_RATS_TRIES = 7, 14

Trial = Callable[[Card], Card | None]
"""Gives the card as what it has proved to be, or leaves it in an unknown state."""


class Activator(Driver):
    """`poll` and `wake`, from the single steps that a module has."""

    selects_by_uid = False
    tries_per_select = 1
    trials = (8, 50)
    """How many failures show that a card lacks something: in a good field, and in a weak one."""

    _weak_until = -math.inf
    _needs_most_tries = False

    @abstractmethod
    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        """One try at a type A card, without RATS. `wake` asks for halted cards too.

        It may give another card than the one `wanted`.
        """

    @abstractmethod
    def _halt(self) -> None: ...

    @abstractmethod
    def _request_ats(self, card: Card) -> bytes | None:
        """Take the card that was just selected, and leave no other, in ISO 14443-4."""

    def _deselect(self) -> bool:
        """Whether a card has confirmed that it left ISO 14443-4, and `_select` can wake it."""
        return False

    def _poll_other(self, family: Family, wanted: Card | None) -> Card | None:
        """One try at a card that is not of type A."""
        return None

    @property
    def field_is_weak(self) -> bool:
        return self._clock.now() < self._weak_until

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        self._needs_most_tries = self.field_is_weak
        card = self._try_once(family, None, wake=True)
        return self._identify(card, prefer_iso_dep) if card and family is Family.A else card

    def wake(self, card: Card) -> Card | None:
        if card.kind is Kind.ISO_DEP_A:
            return self._wake_iso_dep(card)
        if card.kind is Kind.ISO_DEP_B:
            return self._wake_type_b(card)
        if self._cards_are_disturbed:
            self._cycle_field()
        return self._seek(card)

    def _identify(self, card: Card, prefer_iso_dep: bool) -> Card | None:
        if card.claims_iso_dep and (prefer_iso_dep or card.kind is Kind.OTHER_A):
            return self._examine(card, [self._as_smart_card])
        return card

    def _as_smart_card(self, card: Card) -> Card | None:
        ats = self._request_ats(card)
        return None if ats is None else replace(card, kind=Kind.ISO_DEP_A, ats=ats)

    def _examine(self, card: Card, trials: Sequence[Trial]) -> Card | None:
        """What the first trial to succeed makes of the card; else the card, selected again."""
        failures = 0
        while failures < self.trials[self.field_is_weak]:
            for trial in trials:
                if proved := trial(card):
                    return proved
                if (found := self._seek(card)) is None:
                    self._cycle_field()  # If only its ATS was lost, it ignores requests now.
                    self._note_weak_field()
                    if (found := self._seek(card)) is None:
                        return None
                card = card.seen_as(found)
            failures += 1
        return card

    def _wake_iso_dep(self, card: Card) -> Card | None:
        for _ in range(max(self.trials[1], _FEWEST_RATS_TRIES)):
            is_halted = not self._cards_are_disturbed and self._deselect()
            if not is_halted:
                self._cycle_field()
            if (found := self._seek(card, is_halted)) is None:
                return None
            ats = self._request_ats(found)
            if ats is not None and (ats == card.ats or not card.has_random_uid):
                return found
        return None

    def _wake_type_b(self, card: Card) -> Card | None:
        for _ in range(_TYPE_B_ROUNDS):
            self._cycle_field()  # A card whose answer to ATTRIB was lost ignores requests.
            if found := self._seek(card):
                return found
        return None

    def _seek(self, card: Card, is_halted: bool = False) -> Card | None:
        """Select this card. Any other that answers is halted, so that the next can."""
        started = self._clock.now() + STARTUP_TIME * (card.field != self.field_resets)
        strangers: dict[bytes, bool] = {}
        failures, was_dark = 0, False
        while failures < (tries := self._tries_for(card)):
            found = self._try_once(card.family, card, wake=not strangers)
            if found and card.is_same(found):
                self._note_success(failures, was_dark)
                return found
            if found and is_halted:
                # It loses to this one, and so goes back to being halted.
                self._cycle_field()
                return self._seek(card)
            failures += self._clock.now() >= started
            if found:
                self._needs_most_tries = True
                if found.uid not in strangers and len(strangers) < _MOST_STRANGERS:
                    failures = 0
                # Where requests wake halted cards, two cards still answer in turn if left alone.
                strangers[found.uid] = not strangers.get(found.uid)
                if strangers[found.uid] and card.family is Family.A:
                    self._halt()
            elif self.antenna_is_a_setting and failures == tries // 2 and not strangers:
                # A module that restarted at the same baud rate shows it in no other way.
                self.set_field(True)
                was_dark = True
        return None

    def _try_once(self, family: Family, wanted: Card | None, wake: bool) -> Card | None:
        if family is Family.A:
            found = self._select(wanted, wake)
        else:
            found = self._poll_other(family, wanted)
        return found and replace(found, field=self.field_resets)

    def _tries_for(self, card: Card) -> int:
        """Each exchange of an activation can fail, and a long UID takes more of them."""
        levels = len(card.uid) // 3 if card.family is Family.A else 1
        exchanges = 1 + levels * (1 if self.selects_by_uid else 2)
        tries = MOST_TRIES if self._needs_most_tries else 10 * exchanges - 4
        return tries // self.tries_per_select

    def _note_success(self, failures: int, was_dark: bool) -> None:
        if was_dark and not self.field_is_weak:
            self._needs_most_tries = True  # It may as well have been a run of lost frames.
            log.warning("Lost the %s's field, as after a dip in its power.", self.title)
            log.info("The %s is ready again, with the same card.", self.title)
        elif failures * self.tries_per_select > 1:  # One only sent an active card to idle.
            self._note_weak_field()

    def _note_weak_field(self) -> None:
        self._weak_until, self._needs_most_tries = self._clock.now() + WEAK_FOR, True
