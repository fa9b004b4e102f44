"""Activating a card, and finding it again among others, when frames get lost on the air.

Silence proves little: a card misses frames at the edge of the field, a phone needs time to start,
and an active card takes a request as its cue to go idle. So a card counts as gone, or as less
than it claims, only after as many tries as ifd/effort.py gives.
A garbled answer is no silence, and starts the count anew.
"""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from atr.card import Card, Family, Kind
from bridge.modules.cards import random_uid
from bridge.modules.cards.antenna import Antenna
from bridge.modules.iso14443.iso_dep import Parameters
from ifd.effort import EFFORT, Patience, Tries, retry
from ifd.errors import Garbled, Refused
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
    find another, and whether to wake halted cards. Looking for one, it may raise Garbled."""
    halt: Callable[[], object]
    request_ats: Callable[[Card], bytes | None] = lambda card: None
    """Takes the card that was just selected, and leaves no other, in ISO 14443-4."""
    attrib: Callable[[Card], Card | None] = lambda card: card
    """The like for a type B card, where `poll_other` has not done that."""
    deselect: Callable[[], bool] = lambda: False
    """Whether a card has confirmed that it left ISO 14443-4, so that `select` can wake it."""
    poll_other: Callable[[Family, Card | None], Card | None] = lambda family, wanted: None
    """One try at a card that is not of type A."""
    field_is_empty: Callable[[Family], bool] = lambda family: False
    """Whether a try that has just failed has also shown that no card of the family is there."""
    trials: Tries = EFFORT.trials
    selects_by_uid: bool = False
    checks_presence: bool = False
    """Whether the module can watch a smart card without waking it or sending it an APDU."""
    tries_per_select: int = 1
    other_polls_persist: bool = False
    """Whether `poll_other` keeps trying by itself."""
    dark_after_restart: str = ""
    """The module's title, if its field stays off after a restart until the host turns it on."""

    patience: Patience = field(init=False)
    needs_most_tries: bool = field(init=False, default=False)
    _weak_until: float = field(init=False, default=-math.inf)
    _searches_until: float = field(init=False, default=-math.inf)

    def __post_init__(self) -> None:
        self.patience = Patience(self.clock.now)

    @property
    def field_is_weak(self) -> bool:
        return self.clock.now() < self._weak_until

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        card = self.look(family)
        if card and family is Family.B:
            return self.attrib(card) or self.wake(card)
        return self.identify(card, prefer_iso_dep) if card and family is Family.A else card

    def wake(self, card: Card, at_least: float = 0.0) -> Card | None:
        self._searches_until = self.clock.now() + at_least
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
        with suppress(Garbled):
            return self._try_once(family, None, wake=True)
        return None

    def identify(self, card: Card, prefer_iso_dep: bool) -> Card | None:
        """The second half: whether a type A card is the smart card that it claims to be."""
        if not (card.claims_iso_dep and (prefer_iso_dep or card.kind is Kind.OTHER_A)):
            return card
        found = self.examine(card, [self.as_smart_card])
        if found and found.kind is Kind.ISO_DEP_A and not self.checks_presence:
            return self._try_a_new_field(found)
        return found

    def try_r_nak(self, card: Card, check_presence: Callable[[], None]) -> Card | None:
        """See whether a smart card answers the presence check, before it has a state to lose."""
        for _ in range(EFFORT.refusals):
            with suppress(Refused):
                retry(check_presence)
                return card
        if (found := self.wake(card)) is None:
            return None
        for _ in range(EFFORT.short_frames):  # It may have been noise, or a gap in its power.
            with suppress(Refused):
                retry(check_presence)
                return card.seen_as(found)
        found = self.wake(card.seen_as(found))  # Some go idle at a block that they do not know.
        return found and replace(card.seen_as(found), ignores_r_nak=True)

    def _try_a_new_field(self, card: Card) -> Card | None:
        """A smart card that shows now that it keeps its UID need not be watched by APDUs."""
        if card.claims_random_uid or card.steady_bytes or not card.may_have_random_uid:
            return card
        self.antenna.cycle()
        # It is not announced yet, so any like card will do.
        if (found := self._search(card, card.is_like, {})) is None:
            return None
        steady = len(card.uid) if found.uid == card.uid else None
        return self.examine(replace(found, steady_bytes=steady), [self.as_smart_card])

    def as_smart_card(self, card: Card) -> Card | None:
        ats = self._ats_of(card)
        return None if ats is None else replace(card, kind=Kind.ISO_DEP_A, ats=ats)

    def _ats_of(self, card: Card) -> bytes | None:
        if ats := self.request_ats(card):
            self.clock.sleep(Parameters.of(ats).guard_time)  # Or a module would seem to hang.
        return ats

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
        uid = card.uid
        for _ in range(max(self.trials[1], EFFORT.rats_rounds)):
            is_halted = not self.antenna.cards_are_disturbed and self.deselect()
            if not is_halted:
                self.antenna.cycle()
            if (found := self._seek(card, is_halted)) is None:
                return None
            ats, card = self._ats_of(found), card.seen_as(found)
            if ats is not None and (ats == card.ats or card.uid == uid):
                return card
        return None

    def _wake_type_b(self, card: Card) -> Card | None:
        for _ in range(EFFORT.type_b_rounds):
            self.antenna.cycle()
            if (found := self._seek(card)) and (active := self.attrib(found)):
                return active
        return None

    def _seek(self, card: Card, is_halted: bool = False) -> Card | None:
        """Select this card. Its first new field shows whether it keeps its UID."""
        if card.steady_bytes is not None or card.keeps_uid_in(self.antenna.resets):
            return self._search(card, card.is_same, {}, is_halted=is_halted)
        likes: dict[bytes, Card] = {}
        found = self._search(card, card.is_same, likes, is_census=True)
        if likes and not found:
            # Its UID is random if one more field brings yet another. A stranger's would stay.
            self.antenna.cycle()
            found = self._search(card, partial(random_uid.is_renewed, card, likes.values()), {})
        return found and replace(
            found, steady_bytes=random_uid.steady_bytes(card, likes.values(), found)
        )

    def _search(
        self,
        card: Card,
        is_wanted: Callable[[Card], bool],
        likes: dict[bytes, Card],
        *,
        is_halted: bool = False,
        is_census: bool = False,
    ) -> Card | None:
        """Any other card that answers is halted, so that the next can; `likes` gets the like ones.

        A census that has met one of those is cut short, since a whole search follows.
        """
        started = self.clock.now() + EFFORT.startup_time * (card.field != self.antenna.resets)
        noise_ends = self.clock.now() + EFFORT.noise
        strangers: dict[bytes, bool] = {}
        failures, was_dark = 0, False
        while failures < (tries := self._tries_for(card, is_census and bool(likes))):
            try:
                found = self._try_once(card.family, card, wake=not strangers)
            except Garbled:
                self._weak_until = self.clock.now() + EFFORT.weak_for
                failures = 0 if self.clock.now() < noise_ends else failures + 1
                continue
            if found and is_wanted(found):
                self._note_success(failures, was_dark)
                return found
            if found and is_halted:
                # It loses to this one, and so goes back to being halted.
                self.antenna.cycle()
                return self._seek(card)
            failures += self.clock.now() >= started
            if not found and self._is_surely_gone(card, max(started, self._searches_until)):
                break
            if self.clock.now() < self._searches_until:
                # The last tries are kept for later. One may only send a ready card to idle.
                failures = max(min(failures, tries - EFFORT.short_frames), 0)
            if found:
                self.needs_most_tries |= not (is_census and card.is_like(found))
                if card.is_like(found):
                    likes[found.uid] = found
                if found.uid not in strangers and len(strangers) < EFFORT.strangers:
                    failures = 0
                # Where requests wake halted cards, two cards still answer in turn if left alone.
                strangers[found.uid] = not strangers.get(found.uid)
                if strangers[found.uid] and card.family is Family.A:
                    self.halt()
            elif self.dark_after_restart and failures == tries // 2 and not (strangers or was_dark):
                # A module that restarted at the same baud rate shows it in no other way.
                self.antenna.set(True)
                was_dark = True
        return None

    def _is_surely_gone(self, card: Card, earliest: float) -> bool:
        is_early = self.clock.now() < earliest
        return not (is_early or self.needs_most_tries) and self.field_is_empty(card.family)

    def _try_once(self, family: Family, wanted: Card | None, wake: bool) -> Card | None:
        with self.patience:
            is_type_a = family is Family.A
            found = self.select(wanted, wake) if is_type_a else self.poll_other(family, wanted)
        return found and replace(found, field=self.antenna.resets)

    def _tries_for(self, card: Card, is_brief: bool) -> int:
        """Each exchange of an activation can fail, and a long UID takes more of them."""
        if card.family is not Family.A and self.other_polls_persist:
            return 1
        levels = len(card.uid) // 3 if card.family is Family.A else 1
        exchanges = 1 + levels * (1 if self.selects_by_uid else 2)
        is_thorough = self.field_is_weak if is_brief else self.needs_most_tries
        tries = EFFORT.most_selects if is_thorough else EFFORT.selects(exchanges)
        if card.kind is Kind.ISO_DEP_B:  # Its rounds share them.
            tries = max(tries // EFFORT.type_b_rounds, EFFORT.selects(1))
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
