"""Activating a card, and finding it again among others, when frames get lost on the air.

Silence proves little: a card misses frames at the edge of the field, a phone needs time to start,
and an active card takes a request as its cue to go idle. So a card counts as gone, or as less
than it claims, only after as many tries as ifd/effort.py gives.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from atr.card import Card, Family, Kind
from bridge.modules.cards.antenna import Antenna
from ifd.effort import EFFORT, Patience, Tries
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

Trial = Callable[[Card], Card | None]
"""Gives the card as what it has proved to be, or leaves it in an unknown state."""


@dataclass(slots=True)
class CardFinder:
    """Makes `poll` and `wake` of `ifd.module.Module` from the single steps that a module has."""

    antenna: Antenna
    clock: Clock
    select: Callable[[Card | None, bool], Card | None]
    """One try at a type A card, without RATS. It is given the card that is wanted, though it may
    find another, and whether to wake halted cards."""
    halt: Callable[[], object]
    request_ats: Callable[[Card], bytes | None] = lambda card: None
    """Takes the card that was just selected, and leaves no other, in ISO 14443-4."""
    deselect: Callable[[], bool] = lambda: False
    """Whether a card has confirmed that it left ISO 14443-4, so that `select` can wake it."""
    poll_other: Callable[[Family, Card | None], Card | None] = lambda family, wanted: None
    """One try at a card that is not of type A."""
    trials: Tries = EFFORT.trials
    selects_by_uid: bool = False
    tries_per_select: int = 1
    other_polls_persist: bool = False
    """Whether `poll_other` keeps trying by itself."""
    dark_after_restart: str = ""
    """The module's title, if its field stays off after a restart until the host turns it on."""

    patience: Patience = field(init=False)
    needs_most_tries: bool = field(init=False, default=False)
    _weak_until: float = field(init=False, default=-math.inf)

    def __post_init__(self) -> None:
        self.patience = Patience(self.clock.now)

    @property
    def field_is_weak(self) -> bool:
        return self.clock.now() < self._weak_until

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        card = self.look(family)
        return self.identify(card, prefer_iso_dep) if card and family is Family.A else card

    def wake(self, card: Card) -> Card | None:
        with self.patience:
            if card.kind is Kind.ISO_DEP_A:
                return self._wake_iso_dep(card)
            if card.kind is Kind.ISO_DEP_B:
                return self._wake_type_b(card)
            if self.antenna.cards_are_disturbed:
                self.antenna.cycle()
            return self._seek(card)

    def look(self, family: Family) -> Card | None:
        """The first half of `poll`: one try at any card."""
        self.needs_most_tries = self.field_is_weak
        return self._try_once(family, None, wake=True)

    def identify(self, card: Card, prefer_iso_dep: bool) -> Card | None:
        """The second half: whether a type A card is the smart card that it claims to be."""
        if card.claims_iso_dep and (prefer_iso_dep or card.kind is Kind.OTHER_A):
            return self.examine(card, [self.as_smart_card])
        return card

    def as_smart_card(self, card: Card) -> Card | None:
        ats = self.request_ats(card)
        return None if ats is None else replace(card, kind=Kind.ISO_DEP_A, ats=ats)

    def examine(
        self, card: Card, trials: Sequence[Trial], rounds: Tries | None = None
    ) -> Card | None:
        """What the first trial to succeed makes of the card; else the card, selected again."""
        failures = 0
        with self.patience:
            while failures < (rounds or self.trials)[self.field_is_weak]:
                for trial in trials:
                    if proved := trial(card):
                        return proved
                    if (found := self._seek(card)) is None:
                        self.antenna.cycle()  # If only its ATS was lost, it ignores requests now.
                        self._note_weak_field()
                        if (found := self._seek(card)) is None:
                            return None
                    card = card.seen_as(found)
                failures += 1
        return card

    def _wake_iso_dep(self, card: Card) -> Card | None:
        for _ in range(max(self.trials[1], EFFORT.rats_rounds)):
            is_halted = not self.antenna.cards_are_disturbed and self.deselect()
            if not is_halted:
                self.antenna.cycle()
            if (found := self._seek(card, is_halted)) is None:
                return None
            ats = self.request_ats(found)
            if ats is not None and (ats == card.ats or not card.has_random_uid):
                return found
        return None

    def _wake_type_b(self, card: Card) -> Card | None:
        for _ in range(EFFORT.type_b_rounds):
            self.antenna.cycle()
            if found := self._seek(card):
                return found
        return None

    def _seek(self, card: Card, is_halted: bool = False) -> Card | None:
        """Select this card. Any other that answers is halted, so that the next can."""
        started = self.clock.now() + EFFORT.startup_time * (card.field != self.antenna.resets)
        strangers: dict[bytes, bool] = {}
        failures, was_dark = 0, False
        while failures < (tries := self._tries_for(card)):
            found = self._try_once(card.family, card, wake=not strangers)
            if found and card.is_same(found):
                self._note_success(failures, was_dark)
                return found
            if found and is_halted:
                # It loses to this one, and so goes back to being halted.
                self.antenna.cycle()
                return self._seek(card)
            failures += self.clock.now() >= started
            if found:
                self.needs_most_tries = True
                if found.uid not in strangers and len(strangers) < EFFORT.strangers:
                    failures = 0
                # Where requests wake halted cards, two cards still answer in turn if left alone.
                strangers[found.uid] = not strangers.get(found.uid)
                if strangers[found.uid] and card.family is Family.A:
                    self.halt()
            elif self.dark_after_restart and failures == tries // 2 and not strangers:
                # A module that restarted at the same baud rate shows it in no other way.
                self.antenna.set(True)
                was_dark = True
        return None

    def _try_once(self, family: Family, wanted: Card | None, wake: bool) -> Card | None:
        with self.patience:
            is_type_a = family is Family.A
            found = self.select(wanted, wake) if is_type_a else self.poll_other(family, wanted)
        return found and replace(found, field=self.antenna.resets)

    def _tries_for(self, card: Card) -> int:
        """Each exchange of an activation can fail, and a long UID takes more of them."""
        if card.family is not Family.A and self.other_polls_persist:
            return 1
        levels = len(card.uid) // 3 if card.family is Family.A else 1
        exchanges = 1 + levels * (1 if self.selects_by_uid else 2)
        tries = EFFORT.most_selects if self.needs_most_tries else EFFORT.selects(exchanges)
        return tries // self.tries_per_select

    def _note_success(self, failures: int, was_dark: bool) -> None:
        if was_dark and not self.field_is_weak:
            self.needs_most_tries = True  # It may as well have been a run of lost frames.
            log.warning(
                "Lost the %s's field, as after a dip in its power.", self.dark_after_restart
            )
            log.info("The %s is ready again, with the same card.", self.dark_after_restart)
        elif failures * self.tries_per_select > 1:  # One only sent an active card to idle.
            self._note_weak_field()

    def _note_weak_field(self) -> None:
        self._weak_until, self.needs_most_tries = self.clock.now() + EFFORT.weak_for, True
