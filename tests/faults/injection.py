"""The steps that a command takes, and the faults that can strike at each."""

from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

from bridge.sim.cards.card import CardError
from bridge.sim.faults import Fault
from tests.faults.tearing import Programming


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
    REQUESTS_LOST = "many requests in a row are lost"
    REPLIES_LOST = "many replies in a row are lost"
    TORN = "the write is torn"
    ALWAYS_TORN = "every write is torn"
    NEVER_WRITTEN = "every write fails before it begins"


OF_ONE_FRAME = {
    Mishap.REQUEST_LOST,
    Mishap.REQUEST_DAMAGED,
    Mishap.REPLY_LOST,
    Mishap.REPLY_DAMAGED,
}
OF_A_WRITE = (Mishap.TORN, Mishap.ALWAYS_TORN, Mishap.NEVER_WRITTEN)
"""The card loses its power while it programs its memory, as at the edge of the field."""
_POSSIBLE = {
    Place.REQUEST: (Mishap.REQUEST_LOST, Mishap.REQUEST_DAMAGED, Mishap.RESTART, Mishap.LINK_DIES),
    Place.REPLY: (Mishap.REPLY_LOST, Mishap.REPLY_DAMAGED, Mishap.RESTART, Mishap.LINK_DIES),
    Place.AIR: tuple(
        each for each in Mishap if each not in (Mishap.RESTART, Mishap.LINK_DIES, *OF_A_WRITE)
    ),
}
_RUN_OF = {Mishap.REQUESTS_LOST: Mishap.REQUEST_LOST, Mishap.REPLIES_LOST: Mishap.REPLY_LOST}
_FRAMES_IN_A_RUN = 14
"""More than the tries of any command, and fewer than those of the search for a card."""
_ON_THE_WIRE = {
    Mishap.REQUEST_DAMAGED: Fault.FLIPPED_REQUEST,
    Mishap.REPLY_DAMAGED: Fault.FLIPPED_REPLY,
}


class Step(NamedTuple):
    place: Place
    frame: bytes = b""
    """What goes to the card."""
    writes: bool = False
    """Whether the frame makes a storage card program its memory."""

    @property
    def mishaps(self):
        return _POSSIBLE[self.place] + OF_A_WRITE * self.writes


class Injector:
    """Records the steps of whatever follows. `plan` maps a step's number to what strikes there."""

    def __init__(self, rig, plan):
        self.steps = []
        self.torn = set()
        """The places in the card's memory, and the names of its bytes, that a torn write hit."""
        self._rig, self._plan, self._is_jammed = rig, plan, False
        self._rest_of_run, self._write_fault = [], None
        self._faults, self._field = rig.line.faults, rig.module.field
        self._answers = self._field._answers
        self._faults.of_request = lambda baud: self._on_wire(Place.REQUEST, Fault.LOST_REQUEST)
        self._faults.of_reply = lambda baud, wrote: self._on_wire(Place.REPLY, Fault.LOST_REPLY)
        self._field._answers = self._on_air

    def fail_writes(self, mishap):
        """Have one of `OF_A_WRITE` strike at the next write, whichever step that is."""
        self._write_fault = mishap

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
        if mishap in OF_A_WRITE:
            self.fail_writes(mishap)
        if mishap in _RUN_OF:
            self._rest_of_run = [_RUN_OF[mishap]] * _FRAMES_IN_A_RUN
        if self._rest_of_run:
            mishap = self._rest_of_run.pop()
        if mishap is Mishap.REQUEST_DAMAGED:
            with suppress(CardError):
                card.transceive(b"")
        if mishap in (Mishap.REQUEST_LOST, Mishap.REQUEST_DAMAGED):
            return []
        self._move(card, mishap, Mishap.PULLED_BEFORE, Mishap.DIP_BEFORE)
        with Programming(card, frame) as programming:
            answers = self._answers(family, frame, via)
        self.steps[-1] = Step(Place.AIR, frame, programming.has_begun)
        if programming.has_begun and self._write_fault:
            self._interrupt(programming)
            mishap = Mishap.DIP_AFTER
        self._move(card, mishap, Mishap.PULLED_AFTER, Mishap.DIP_AFTER)
        if self._is_jammed or mishap in (Mishap.REPLY_LOST, Mishap.PULLED_AFTER, Mishap.DIP_AFTER):
            return []
        if mishap is Mishap.REPLY_DAMAGED and answers:
            # The simulated air has no CRC to fail. A second answer on top garbles it as well.
            sound = answers[0] or b"\0"
            return [*answers, sound[:-1] + bytes([sound[-1] ^ 1])]
        return answers

    def _interrupt(self, programming):
        if self._write_fault is Mishap.NEVER_WRITTEN:
            programming.undo()
        else:
            self.torn |= programming.tear()
        if self._write_fault is Mishap.TORN:
            self._write_fault = None

    def _move(self, card, mishap, pull, dip):
        if mishap is pull:
            self._field.remove(card)
        if mishap is dip:
            self._field.add(card)
