"""This file has what the modules' I2C and SPI ports share: queued replies and line faults.

On a bus, the faults have these effects:

    lost request        acknowledged, and never heard
    flipped, noisy      as on the UART
    silence             the request is lost, and then the module is as if unplugged
    lost reply          never becomes ready
    pieces              the reply breaks off, and the rest reads FF
    late                the module works for longer

Each written request and each offered reply counts as a frame for the faults. Status polls do not.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from bridge.sim.faults import LATENESS, SILENCE, Fault, Faults
from bridge.sim.modules.module import Answer, SimModule

# A read past the end of a frame gives this byte. It is not 00, so that a host cannot take it for a
# postamble or leave it in a checksum.
SURPLUS = b"\xaa"
# A bus has no baud rate for `Faults.max_baud` to limit.
NO_BAUD = 0


class Wiring(Protocol):
    """This interface gives a simulated I2C or SPI port its reader, fault injector and timing.

    The class `Line`, which simulates the connection between host and reader, implements it.
    """

    module: SimModule
    faults: Faults
    wire_time: bool
    work_time: float


@dataclass(slots=True)
class Offer:
    """This object holds a simulated reader's frame until the host reads it over I2C or SPI.

    `data` already has any damage from an injected transmission fault. It can be read from the time
    `ready`, in seconds.
    """

    data: bytes
    ready: float
    fill: bytes = SURPLUS
    taken: int = 0

    def peek(self, count: int) -> bytes:
        """Return the next `count` bytes that the host would read of a simulated reader's frame.

        The bytes are not consumed. Past the frame's end they are padding.
        """
        return self.data[self.taken : self.taken + count].ljust(count, self.fill)


class Port:
    """This base class of the simulated readers' I2C and SPI ports queues replies for the host.

    It also applies injected transmission faults, such as lost frames and flipped bits.
    """

    def __init__(self, line: Wiring) -> None:
        self._line = line
        self._reset()

    def _reset(self) -> None:
        self._restarts = self._line.module.restarts
        self._offers: deque[Offer] = deque()
        # A reply that still waits for a card, with the time at which its delay began, and its line
        # fault.
        self._awaited: tuple[Answer, float, Fault | None] | None = None
        # The last reply, without any damage from a fault.
        self._reply = b""
        self._working_until = self._silent_until = -math.inf

    def _present(self, now: float) -> bool:
        """Advance a simulated reader's I2C or SPI port to `now`, and return whether it responds.

        The reader does not respond while an injected fault keeps it silent.
        """
        if self._restarts != self._line.module.restarts:
            self._reset()
        self._line.module.field.timed = self._line.wire_time
        self._settle(now)
        return now >= self._silent_until

    def _hear(self, data: bytes, now: float) -> bytes:
        """Return a host's I2C or SPI request as the simulated reader gets it, after injected
        faults.
        """
        fault = self._line.faults.of_request(NO_BAUD)
        if fault is Fault.SILENCE:
            self._silent_until = now + SILENCE
            return b""
        self._line.module.field.now = now
        return self._line.faults.damage(data, fault)

    def _offer(self, answer: Answer, start: float, *, wrote: bool = False) -> None:
        """Queue a module's reply for the host to read, `answer.delay` seconds after the time
        `start`.
        """
        self._awaited = answer, start, self._line.faults.of_reply(NO_BAUD, wrote)
        self._working_until = math.inf
        self._settle(-math.inf)

    def _settle(self, now: float) -> None:
        """Let the host read a simulated reader's reply over I2C or SPI, once it is decided.

        The content is undecided while the reader is still polling for a card, or while a card is
        still answering and could be removed before it finishes.
        """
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
        """Return the module's oldest queued frame if the host can read it by `now`, or
        else None.
        """
        return self._offers[0] if self._offers and self._offers[0].ready <= now else None
