"""Reads and writes the PN5180's registers, over a bus that may lose any frame or flip any bit.

The reload value of timer 2, which never runs, serves as a check word. Each write changes it, and
each read must find it, beside timer 1's set-up, which a reset takes away. Neither can change by
itself. Timer 1's reload value can: the firmware may add a delay to it (data sheet, table 51).
"""

import itertools
import math
from collections.abc import Iterable, Sequence

from bridge.modules.pn5180.host_interface import HostInterface, Write
from bridge.modules.pn5180.protocol import FIELD_IS_ON, TICK, TIMING_SILENCE, Action, Irq, Reg
from bridge.wire.stopwatch import Stopwatch
from ifd.effort import EFFORT
from ifd.errors import LinkDown, ReplyLost
from ifd.module import Clock

_CHECK_WORDS = range(0x5A0, 0x5B0)
"""The values that the check word takes in turn. An idle or stuck data line reads as none."""
_READS = 3
"""How often to try a read. A reply that the first try leaves unfetched swallows the second."""
_CHANGES = 5
"""How often a read may find a status register changing. One exchange raises fewer flags."""
_RECOVERY_PAUSE = 0.02
_WRITE_THEN_AND = (Action.WRITE, Action.AND)

TIMER_SET_UP: Write = (Reg.TIMER1_CONFIG, Action.WRITE, TIMING_SILENCE)


class Registers:
    """Reads and writes a PN5180's registers, and detects lost writes, misreads and chip resets."""

    def __init__(self, host: HostInterface, clock: Clock) -> None:
        self.faults = 0
        self.last_fault, self.last_answer = -math.inf, clock.now()
        self._host = host
        self._clock = clock
        self._check_words = itertools.cycle(_CHECK_WORDS)
        self._check_word = next(self._check_words)

    def write(self, writes: Iterable[Write], timeout: float | None = None) -> None:
        """Write some of the PN5180's registers.

        The next read shows whether the writes have arrived.

        A `timeout` sets the chip's timer to wait that many seconds for a card's answer to the next
        frame.
        """
        if timeout is not None:
            # With the AND, no flipped bit lengthens the wait. The host's clock covers a short one.
            ticks = math.ceil(timeout / TICK)
            writes = [*writes, *((Reg.TIMER1_RELOAD, how, ticks) for how in _WRITE_THEN_AND)]
        self._check_word = next(self._check_words)
        self._host.write([*writes, (Reg.TIMER2_RELOAD, Action.WRITE, self._check_word)])

    def read(self, *registers: Reg) -> tuple[int, ...]:
        """Read some of the PN5180's registers, and return their values once two readings agree.

        Raises ReplyLost if the last write was lost or the chip has reset, and LinkDown if it is
        gone.
        """
        # A pause that proves too short once more says nothing about the bus or its clock.
        is_bus_to_blame = not self._host.pauses.expects_loss
        for _ in range(_READS):
            if (values := self._read_steady(registers)) is not None:
                self.last_answer = self._clock.now()
                self._host.pauses.note_success()
                return values
            self.note_fault(is_bus_to_blame)
        self.await_answer()
        raise ReplyLost("the chip has missed a write, or lost its settings")

    def _read_steady(self, registers: Sequence[Reg]) -> tuple[int, ...] | None:
        """Read registers twice in one command, and return their values, or None after a bus fault.

        Two readings that differ are no fault, since the chip sets its flags at any time. The
        command is then repeated.
        """
        count = len(registers)
        for _ in range(_CHANGES):
            values = self._host.read([*registers, Reg.TIMER1_CONFIG, *registers, Reg.TIMER2_RELOAD])
            if (values[count], values[-1]) != (TIMING_SILENCE, self._check_word):
                return None
            first = _valid_parts(registers, values[:count])
            if first == _valid_parts(registers, values[count + 1 : -1]):
                return first
        return None

    def note_fault(self, is_bus_to_blame: bool = True) -> None:
        """Note a lost or damaged frame, so that the next try has longer pauses."""
        self.faults, self.last_fault = self.faults + is_bus_to_blame, self._clock.now()
        self._host.pauses.note_loss()

    def is_heard(self) -> bool:
        """Return whether the PN5180 answers, by writing a timer register and reading it back."""
        self.write([])
        if self._host.read([Reg.TIMER2_RELOAD]) == (self._check_word,):
            self._host.pauses.note_success()
            return True
        self._host.pauses.note_loss()
        return False

    def await_answer(self) -> None:
        """Wait until the PN5180 answers. Raises LinkDown if it stays silent."""
        stopwatch = Stopwatch(self._clock)
        while not self.is_heard():
            if stopwatch.read() >= EFFORT.silence:
                raise LinkDown("the module stopped answering")
            self._clock.sleep(_RECOVERY_PAUSE)


def _valid_parts(registers: Sequence[Reg], values: Sequence[int]) -> tuple[int, ...]:
    """Return the values of PN5180 registers, with zeros for the fields that keep changing.

    RX_STATUS counts an answer's bytes as they arrive, and is valid only once the RX flag is set
    (data sheet, table 93). RF_STATUS also holds the radio's state and its gain.
    """
    valid = dict(zip(registers, values, strict=True))
    if Reg.RX_STATUS in valid and not valid.get(Reg.IRQ_STATUS, Irq.RX) & Irq.RX:
        valid[Reg.RX_STATUS] = 0
    if Reg.RF_STATUS in valid:
        valid[Reg.RF_STATUS] &= FIELD_IS_ON
    return tuple(valid.values())
