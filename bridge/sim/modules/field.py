"""A module's antenna, the cards that lie on it, and what the air does to their frames."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from functools import partial, reduce
from operator import add, and_, or_
from random import Random

from bridge.sim.cards.bit_rates import SLOWEST
from bridge.sim.cards.card import Card, CardError, Garbled, Nak, NoAnswer
from bridge.sim.cards.iso_dep import IsoDepA
from bridge.sim.cards.type_b import TypeBCard
from bridge.sim.cards.waiting_time import WaitingTime
from bridge.sim.modules.pending import Pending, Wait
from bridge.sim.modules.spent import Spent
from bridge.sim.modules.whole_frames import answer_time, request_time

#: Gives a frame to one card in the caller's own way, and returns the card's answer.
Delivery = Callable[[Card], bytes]


class Pull(StrEnum):
    """When a card is snatched away, around the moment at which it commits a write."""

    BEFORE = "before"
    AFTER = "after"


class Collision(CardError):
    """Cards have given different answers at once."""


@dataclass(frozen=True, slots=True)
class Overlay:
    """Answers on top of each other: `data` has a 1 wherever any of them has."""

    data: bytes
    #: The first bit in which they differ, counted from the first byte's lowest.
    collision: int | None


def overlaid(answers: list[bytes]) -> Overlay:
    numbers = [int.from_bytes(answer, "little") for answer in answers]
    ones = reduce(or_, numbers)
    differing = ones ^ reduce(and_, numbers)
    lowest_differing_bit = differing & -differing
    first = lowest_differing_bit.bit_length() - 1 if differing else None
    return Overlay(ones.to_bytes(max(map(len, answers)), "little"), first)


class Field:
    def __init__(self) -> None:
        self.on = False
        self.family = "a"
        #: Those at which the module sends and listens.
        self.rates = SLOWEST
        self.cards: list[Card] = []
        self.last_card: Card | None = None
        #: How often a card has been put here.
        self.arrivals = 0
        #: Of all the cards that have been here.
        self.writes = 0
        #: What happens at the next write.
        self.pull: Pull | None = None
        #: The chance that a frame is lost, in each direction.
        self.loss = 0.0
        #: The same for a type A or B frame above 106 kbit/s, and for one above 212.
        self.fast_loss = self.loss_above_212 = 0.0
        #: Decides losses, time slots and random UIDs.
        self.random = Random(0)
        #: The line's time, and whatever the command in hand has waited since.
        self.now = 0.0
        #: Whether that time is true, so that the air's own times count. The wire sets it.
        self.timed = False
        #: For how long a card outlasts the field. ISO 14443-3 allows it 5 ms, but libnfc resets
        #: real cards with a gap of one.
        self.reset_time = 0.0
        #: Tells when a card is moved, which may be in the middle of that wait. The wire sets it.
        self.clock: Callable[[], float] = lambda: self.now
        #: Each is called just before a card is moved.
        self.watchers: list[Callable[[], None]] = []
        #: For how long the module's firmware waits for a silent card, outside ISO 14443-4.
        self.timeout = 0.025
        #: The seconds for which a smart card has worked on the last frame.
        self.last_work = 0.0
        #: Counts what may go otherwise at another try.
        self.transient_failures = 0
        self.spent = Spent()
        self._noisy_until = -math.inf
        self._waited = 0.0
        self._waits: list[Wait] = []
        self._pending: list[Pending] = []
        # The cards that were here when the module last switched off, and still have their state.
        self._charged: list[Card] = []
        self._off_since = 0.0
        self._first_polled: dict[Card, float] = {}
        self._planned_losses: list[tuple[Callable[[bytes], object], bool]] = []

    @property
    def card(self) -> Card | None:
        """Of those that are here, the one that came last."""
        return self.cards[-1] if self.cards else None

    def switch(self, on: bool) -> None:
        """Off is off for long enough to reset the cards."""
        if not (on and self.on):
            for card in self.cards:
                self._power_down(card)
        self.on = on

    def drive(self, on: bool) -> None:
        """As a module switches it, at `now`: the cards sit out a gap that is too short."""
        if self.timed and self.on and not on:
            self.on, self._charged, self._off_since = False, list(self.cards), self.now
            for card in self.cards:
                self.cut_short(card)
        elif on != self.on:
            if self.now - self._off_since < self.reset_time:
                self._charged = []
            self.switch(on)

    def place(self, card: Card) -> None:
        """Instead of all others."""
        self.remove()
        self.add(card)

    def add(self, card: Card) -> None:
        """Beside the others. A card that is here already is lifted and put back."""
        self.remove(card)
        card.reset()
        self.cards.append(card)
        self.last_card = card
        self.arrivals += 1

    def remove(self, card: Card | None = None) -> None:
        """That card, or all."""
        for watcher in self.watchers:
            watcher()
        for each in [each for each in self.cards if card is None or each is card]:
            self._take_away(each)

    def lose_next(self, predicate: Callable[[bytes], object], answer: bool = False) -> None:
        """Lose the next frame to the cards for which `predicate` holds, or else its answer."""
        self._planned_losses.append((predicate, answer))

    def garble(self, seconds: float) -> None:
        """A burst of noise: for so long the cards hear well, and every answer is damaged."""
        self._noisy_until = self.clock() + seconds

    def wait(self, seconds: float) -> None:
        self.now += seconds
        self._waited += seconds
        self.spent.air += seconds

    def occupy(self, seconds: float) -> None:
        """Wait for one of the air's own times, if those count."""
        if self.timed:
            self.wait(seconds)

    def wait_for(
        self, card: Card, seconds: float, gives_up_after: Callable[[float], float]
    ) -> None:
        """For an answer that comes only if the card keeps its power."""
        due = self.now + seconds
        wait = Wait(card, due, start=self.now, earlier=self._waited, gives_up_after=gives_up_after)
        self.watch(wait)
        self._waits.append(wait)
        self.wait(seconds)

    def take_waits(self) -> tuple[float, tuple[Wait, ...]]:
        """For how long the last command has waited, and for which answers."""
        taken = self._waited, tuple(self._waits)
        self._waited, self._waits = 0.0, []
        return taken

    def forget_answers(self) -> None:
        """The command in hand no longer rests on those that it has had."""
        self._waits = []

    def watch(self, pending: Pending) -> None:
        now = self.clock()
        self._pending = [each for each in self._pending if each.due > now] + [pending]

    def watch_answers(self, cards: Iterable[Card], due: float) -> list[Pending]:
        answers = [Pending(card, due) for card in cards]
        for each in answers:
            self.watch(each)
        return answers

    def cut_short(self, card: Card) -> None:
        """The card has no power, and will not give the answers that it owes."""
        now = self.clock()
        for pending in self._pending:
            if pending.card is card and pending.cut is None and now < pending.due:
                pending.cut = now

    def transceive(self, family: str, frame: bytes) -> bytes:
        """The one answer to a frame, which only a module and cards of its family can exchange."""
        return self._only(self._answers(family, frame))

    def overlay(self, frame: bytes, via: Delivery | None = None) -> Overlay:
        """For type A's request and anticollision, which cards answer bit for bit in step."""
        answers = self._answers("a", frame, via)
        if not answers:
            raise NoAnswer
        return overlaid([answer or b"" for answer in answers])

    def each_answer(self, frame: bytes, via: Delivery) -> list[bytes]:
        """For a front end that sorts out the answers of the present family by itself."""
        return [answer or b"" for answer in self._answers(self.family, frame, via)]

    def first_in_slots(self, family: str, frame: bytes, slots: int) -> bytes:
        """Each card answers in a time slot of its choice. The first that has one to itself."""
        answers = self._answers(family, frame)
        chosen = [self.random.randrange(slots) for _ in answers]
        alone = [slot for slot in chosen if chosen.count(slot) == 1]
        return self._only([answers[chosen.index(min(alone))]] if alone else answers)

    def _only(self, answers: list[bytes | None]) -> bytes:
        if not answers:
            raise NoAnswer
        if len(set(answers)) > 1:
            self.transient_failures += 1
            raise Collision
        if answers[0] is None:
            raise Nak
        return answers[0]

    def _answers(
        self, family: str, frame: bytes, via: Delivery | None = None
    ) -> list[bytes | None]:
        """What reaches the module from each card that answers. None is a NAK."""
        self.last_work = 0.0
        if not (self.on and self.family == family):
            return []
        # A front end that delivers its own frames also keeps their time.
        timed = self.timed and via is None and bool(family)
        if timed:
            self.wait(request_time(family, frame, self.rates[0]))
        cards = [card for card in self.cards if card.family == family]
        if not cards:
            return []
        loses_answer = self._planned_loss(frame)
        if self._lost(self.rates[0], planned=loses_answer is False):
            return []
        answers = self._collect(filter(self._has_started, cards), frame, via)
        if not answers or self._lost(self.rates[1], planned=loses_answer is True):
            return []
        if timed:
            self._receive(frame, answers)
        if self.now < self._noisy_until:
            self.transient_failures += 1
            raise Garbled
        return list(answers.values())

    def _collect(
        self, cards: Iterable[Card], frame: bytes, via: Delivery | None
    ) -> dict[Card, bytes | None]:
        answers: dict[Card, bytes | None] = {}
        for card in cards:
            # A frame that changes the rates is still answered at the old ones.
            hears, says = card.rates or self.rates
            if hears != self.rates[0]:
                with suppress(CardError):
                    card.transceive(b"")
                continue
            try:
                answers[card] = self._deliver(card, frame, via)
            except Nak:
                answers[card] = None
            except NoAnswer:
                continue
            if says != self.rates[1]:
                del answers[card]
        return answers

    def _receive(self, frame: bytes, answers: dict[Card, bytes | None]) -> None:
        """Wait while the answers are on the air. A card that answers alone must stay so long."""
        card, answer = next(iter(answers.items()))
        seconds = answer_time(self.family, frame, answer, self.rates[1])
        if len(answers) > 1:
            self.wait(seconds)
        elif self._waits and self._waits[-1].card is card and self._waits[-1].due == self.now:
            # The card has just worked on this answer.
            self.wait(seconds)
            self._waits[-1].due = self.now
        else:
            self.wait_for(card, seconds, partial(add, self.timeout))

    def _planned_loss(self, frame: bytes) -> bool | None:
        for index, (predicate, answer) in enumerate(self._planned_losses):
            # An empty frame stands for noise.
            if frame and predicate(frame):
                del self._planned_losses[index]
                return bool(answer)
        return None

    def _lost(self, rate: int, *, planned: bool) -> bool:
        loss = self.loss
        if rate and self.family in ("a", "b"):
            loss = max(loss, self.fast_loss, self.loss_above_212 if rate > 1 else 0.0)
        lost = planned or (loss > 0 and self.random.random() < loss)
        if lost:
            self.transient_failures += 1
        return lost

    def _has_started(self, card: Card) -> bool:
        if not card.startup_time:
            return True
        started = self.now >= self._first_polled.setdefault(card, self.now) + card.startup_time
        if not started:
            self.transient_failures += 1
        return started

    def _deliver(self, card: Card, frame: bytes, via: Delivery | None) -> bytes:
        card.random, writes = self.random, card.writes
        memory = bytes(card.memory) if self.pull else b""
        try:
            return via(card) if via else self._await_answer(card, frame)
        finally:
            if card.writes != writes:
                self.writes += 1
                if self.pull is Pull.BEFORE:
                    card.memory[:], card.writes = memory, writes
                if self.pull:
                    self.pull = None
                    self._take_away(card)
                    raise NoAnswer

    def _await_answer(self, card: Card, frame: bytes) -> bytes:
        if not (isinstance(card, IsoDepA | TypeBCard) and card.in_protocol):
            writes = card.writes
            try:
                return card.transceive(frame)
            finally:
                self.occupy(card.write_time if card.writes != writes else 0.0)
        answer, work = card.transceive(frame), card.take_time_owed()
        self.last_work = work
        if work or self._waited:
            self.wait_for(card, work, partial(WaitingTime.of_card(card).patience, work))
        return answer

    def _take_away(self, card: Card) -> None:
        self._power_down(card)
        self.cards.remove(card)

    def _power_down(self, card: Card) -> None:
        self.cut_short(card)
        if self.on or card in self._charged:
            self._charged = [each for each in self._charged if each is not card]
            self._first_polled.pop(card, None)
            card.random = self.random
            card.lose_field()
