"""What the modules' bus ports share: frames that wait to be read, and a line's faults.

    lost request        acknowledged, and never heard
    flipped, noisy      as on the UART
    silence             the request is lost, and then the module is as if unplugged
    lost reply          never becomes ready
    pieces              the reply breaks off, and the rest reads FF
    late                the module works for longer

Each request that is written and each reply that is offered is a frame. Polls are not.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from bridge.sim.faults import LATENESS, SILENCE, Fault, Faults
from bridge.sim.modules.module import Answer, SimModule

# Not 00, so that a host cannot take it for a postamble or leave it in a checksum.
SURPLUS = b"\xaa"
# A bus has no baud rate for `Faults.max_baud` to limit.
NO_BAUD = 0


class Wiring(Protocol):
    """What a bus port needs of a `Line`: the simulated module, and how its wire behaves."""

    module: SimModule
    faults: Faults
    wire_time: bool
    work_time: float


@dataclass(slots=True)
class Offer:
    """A frame as it will come over the wire."""

    data: bytes
    ready: float
    fill: bytes = SURPLUS
    taken: int = 0

    def peek(self, count: int) -> bytes:
        return self.data[self.taken : self.taken + count].ljust(count, self.fill)


class Port:
    def __init__(self, line: Wiring) -> None:
        self._line = line
        self._reset()

    def _reset(self) -> None:
        self._restarts = self._line.module.restarts
        self._offers: deque[Offer] = deque()
        # A reply that still depends on a card, when its delay began, and its fault.
        self._awaited: tuple[Answer, float, Fault | None] | None = None
        # The last one, undamaged.
        self._reply = b""
        self._working_until = self._silent_until = -math.inf

    def _present(self, now: float) -> bool:
        """Begins each transfer: catches up with the module, and tells whether that is there."""
        if self._restarts != self._line.module.restarts:
            self._reset()
        self._line.module.field.timed = self._line.wire_time
        self._settle(now)
        return now >= self._silent_until

    def _hear(self, data: bytes, now: float) -> bytes:
        """What is left of a request."""
        fault = self._line.faults.of_request(NO_BAUD)
        if fault is Fault.SILENCE:
            self._silent_until = now + SILENCE
            return b""
        self._line.module.field.now = now
        return self._line.faults.damage(data, fault)

    def _offer(self, answer: Answer, start: float, *, wrote: bool = False) -> None:
        """Its reply is ready `answer.delay` after `start`."""
        self._awaited = answer, start, self._line.faults.of_reply(NO_BAUD, wrote)
        self._working_until = math.inf
        self._settle(-math.inf)

    def _settle(self, now: float) -> None:
        if self._awaited is None:
            return
        awaited, start, fault = self._awaited
        if (answer := awaited.outcome(now)) is None:
            return
        faults, self._awaited, self._reply = self._line.faults, None, answer.reply
        self._working_until = start + answer.delay + (LATENESS if fault is Fault.LATE else 0.0)
        if fault is Fault.PIECES:
            self._offers.append(Offer(faults.cut(self._reply), self._working_until, fill=b"\xff"))
        elif data := faults.damage(self._reply, fault):
            self._offers.append(Offer(data, self._working_until))

    def _ready(self, now: float) -> Offer | None:
        return self._offers[0] if self._offers and self._offers[0].ready <= now else None
