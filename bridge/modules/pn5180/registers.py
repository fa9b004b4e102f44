"""Reads and writes the PN5180's registers, over a bus that may lose any frame or flip any bit.

Timer 1 serves as a check. Each write gives it a reload value that differs from the last by a tick.
Each read must find that value twice, beside the timer's set-up, which a reset takes away.
"""

import math
from collections.abc import Iterable

from bridge.modules.pn5180.host_interface import HostInterface, Write
from bridge.modules.pn5180.protocol import TICK, TIMING_SILENCE, Action, Reg
from bridge.wire.stopwatch import Stopwatch
from ifd.effort import EFFORT
from ifd.errors import LinkDown, ReplyLost
from ifd.module import Clock

_NUMBERS = 16
_READS = 3
"""How often to try a read. A reply that the first try leaves unfetched swallows the second."""
_RECOVERY_PAUSE = 0.02

TIMER_SET_UP: Write = (Reg.TIMER1_CONFIG, Action.WRITE, TIMING_SILENCE)


class Registers:
    """Reads and writes a PN5180's registers, and detects lost writes, misreads and chip resets."""

    def __init__(self, host: HostInterface, clock: Clock) -> None:
        self.faults = 0
        self.last_fault, self.last_answer = -math.inf, clock.now()
        self._host = host
        self._clock = clock
        self._reload = 0

    def write(self, writes: Iterable[Write], timeout: float = 0.01) -> None:
        """Write some of the PN5180's registers.

        The next read shows whether the writes have arrived.

        It also sets the chip's timer to wait `timeout` seconds for a card's answer to the next
        frame.
        """
        number = (self._reload + 1) % _NUMBERS
        self._reload = math.ceil(timeout / TICK / _NUMBERS) * _NUMBERS + number
        self._host.write([*writes, (Reg.TIMER1_RELOAD, Action.WRITE, self._reload)])

    def read(self, *registers: Reg) -> tuple[int, ...]:
        """Read some of the PN5180's registers, and return their values once two readings agree.

        Raises ReplyLost if the last write was lost or the chip has reset, and LinkDown if it is
        gone.
        """
        asked = (*registers, Reg.TIMER1_CONFIG, Reg.TIMER1_RELOAD)
        for _ in range(_READS):
            values = self._host.read(asked * 2)
            if values == (*values[: len(registers)], TIMING_SILENCE, self._reload) * 2:
                self.last_answer = self._clock.now()
                return values[: len(registers)]
            self.note_fault()
        self._await_answer()
        raise ReplyLost("the chip has missed a write, or lost its settings")

    def note_fault(self) -> None:
        self.faults, self.last_fault = self.faults + 1, self._clock.now()

    def is_heard(self) -> bool:
        """Return whether the PN5180 answers, by writing a timer register and reading it back."""
        self.write([])
        return self._host.read([Reg.TIMER1_RELOAD]) == (self._reload,)

    def _await_answer(self) -> None:
        stopwatch = Stopwatch(self._clock)
        while not self.is_heard():
            if stopwatch.read() >= EFFORT.silence:
                raise LinkDown("the module stopped answering")
            self._clock.sleep(_RECOVERY_PAUSE)
