"""The steps that a command takes, and the faults that can strike at each."""

from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

from bridge.sim.cards.card import CardError
from bridge.sim.faults import Fault


class Place(StrEnum):
    REQUEST = "request"
    REPLY = "reply"
    AIR = "air"


class Mishap(StrEnum):
    REQUEST_LOST = "request lost"
    REQUEST_DAMAGED = "request damaged"
    REPLY_LOST = "reply lost"
    REPLY_DAMAGED = "reply damaged"
    RESTART = "module restarts"
    LINK_DIES = "link dies"
    PULLED_BEFORE = "card pulled before the frame"
    PULLED_AFTER = "card pulled before its answer"
    DIP_BEFORE = "card loses power before the frame"
    DIP_AFTER = "card loses power before its answer"
    JAMMED = "no more answers get through"


OF_ONE_FRAME = {
    Mishap.REQUEST_LOST,
    Mishap.REQUEST_DAMAGED,
    Mishap.REPLY_LOST,
    Mishap.REPLY_DAMAGED,
}
POSSIBLE = {
    Place.REQUEST: (Mishap.REQUEST_LOST, Mishap.REQUEST_DAMAGED, Mishap.RESTART, Mishap.LINK_DIES),
    Place.REPLY: (Mishap.REPLY_LOST, Mishap.REPLY_DAMAGED, Mishap.RESTART, Mishap.LINK_DIES),
    Place.AIR: tuple(each for each in Mishap if each not in (Mishap.RESTART, Mishap.LINK_DIES)),
}
_ON_THE_WIRE = {
    Mishap.REQUEST_DAMAGED: Fault.FLIPPED_REQUEST,
    Mishap.REPLY_DAMAGED: Fault.FLIPPED_REPLY,
}


class Step(NamedTuple):
    place: Place
    frame: bytes = b""
    """What goes to the card."""


class Injector:
    """Records the steps of whatever follows. `plan` maps a step's number to what strikes there."""

    def __init__(self, rig, plan):
        self.steps = []
        self._rig, self._plan, self._is_jammed = rig, plan, False
        self._faults, self._field = rig.line.faults, rig.module.field
        self._answers = self._field._answers
        self._faults.of_request = lambda baud: self._on_wire(Place.REQUEST, Fault.LOST_REQUEST)
        self._faults.of_reply = lambda baud, wrote: self._on_wire(Place.REPLY, Fault.LOST_REPLY)
        self._field._answers = self._on_air

    def stop(self):
        del self._faults.of_request, self._faults.of_reply, self._field._answers

    def _next(self, step):
        self.steps.append(step)
        return self._plan.get(len(self.steps) - 1)

    def _on_wire(self, place, loss):
        if (mishap := self._next(Step(place))) is None:
            return None
        self._faults._random.seed(len(self.steps))  # It picks the bit that flips.
        if mishap is Mishap.LINK_DIES:
            self._rig.port.close()
        if mishap is Mishap.RESTART:
            self._rig.line.brown_out()
        return _ON_THE_WIRE.get(mishap, loss)

    def _on_air(self, family, frame, via=None):
        card = self._field.card
        if card is None or not self._field.on:
            return []
        mishap = self._next(Step(Place.AIR, frame))
        self._is_jammed |= mishap is Mishap.JAMMED
        if mishap is Mishap.REQUEST_DAMAGED:
            with suppress(CardError):
                card.transceive(b"")
        if mishap in (Mishap.REQUEST_LOST, Mishap.REQUEST_DAMAGED):
            return []
        self._move(card, mishap, Mishap.PULLED_BEFORE, Mishap.DIP_BEFORE)
        answers = self._answers(family, frame, via)
        self._move(card, mishap, Mishap.PULLED_AFTER, Mishap.DIP_AFTER)
        if self._is_jammed or mishap in (Mishap.REPLY_LOST, Mishap.PULLED_AFTER, Mishap.DIP_AFTER):
            return []
        if mishap is Mishap.REPLY_DAMAGED and answers:
            # The simulated air has no CRC to fail. A second answer on top garbles it as well.
            sound = answers[0] or b"\0"
            return [*answers, sound[:-1] + bytes([sound[-1] ^ 1])]
        return answers

    def _move(self, card, mishap, pull, dip):
        if mishap is pull:
            self._field.remove(card)
        if mishap is dip:
            self._field.add(card)
