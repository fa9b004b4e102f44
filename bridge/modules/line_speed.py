"""Moving a module to another baud rate, over a line that may not hold it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from bridge.wire.port import Port
from ifd.effort import EFFORT
from ifd.errors import LinkDown, ReplyLost
from ifd.module import Clock

FAST = 115200
SETTLING_TIME = 0.005
_TRIAL_FRAMES, _TOLERATED_LOSSES = 16, 3
_TOO_MANY_FAULTS, _WITHIN = 5, 10.0


class Line(Protocol):
    """The way to a module: a `Link` for its frames, or a chip's registers."""

    @property
    def faults(self) -> int:
        """How often a frame to or from the module was lost, damaged or late."""

    @property
    def last_answer(self) -> float:
        """When the module last gave a sound answer."""

    def is_heard(self) -> bool:
        """Whether the module answers once at the port's rate, with no attempt at recovery."""

    def ping(self) -> None: ...

    def native(self, command: int, data: bytes) -> bytes: ...


@dataclass(frozen=True, slots=True)
class LineSpeed:
    line: Line
    clock: Clock
    request: Callable[[int], bool] = lambda rate: False
    """Asks the module for a rate. False if it refuses; without a reply it may be at either."""
    exercise: Callable[[], object] | None = None
    """Exchanges longer frames than a ping does, to try the line."""

    def move(self, port: Port, rate: int) -> bool:
        """Whether module and port are now both at this rate. If not, the port is as it was."""
        old, give_up = port.baud, self.clock.now() + EFFORT.silence
        while port.baud != rate and self.clock.now() < give_up and self.request(rate):
            port.baud = rate
            self.clock.sleep(SETTLING_TIME)
            if not self.line.is_heard():
                port.baud = old
        return port.baud == rate

    def is_sound(self) -> bool:
        """As `holds`, for a step that is taken back at once, so that nothing need be recovered."""
        losses = 0
        for _ in range(_TRIAL_FRAMES):
            if not self.line.is_heard():
                losses += 1
            if losses > _TOLERATED_LOSSES:
                return False
        return True

    def holds(self) -> bool:
        """Whether the line carries the present rate well enough to be worth it."""
        before = self.line.faults
        with suppress(LinkDown):
            for _ in range(_TRIAL_FRAMES):
                with suppress(ReplyLost):
                    (self.exercise or self.line.ping)()
                if self.line.faults - before > _TOLERATED_LOSSES:
                    return False
            return True
        return False


class FaultCount:
    """Watches a line that is in service."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._before, self._since = 0, clock.now()

    def restart(self, line: Line) -> None:
        self._before, self._since = line.faults, self._clock.now()

    def is_high(self, line: Line) -> bool:
        """Whether it has lately had so many faults that it should go slower. True once."""
        is_recent = self._clock.now() <= self._since + _WITHIN
        is_high = is_recent and line.faults - self._before >= _TOO_MANY_FAULTS
        if is_high or not is_recent:
            self.restart(line)
        return is_high


def port_can_do(port: Port, rate: int) -> bool:
    """Tried before the module is told to go where the adapter could not follow."""
    present = port.baud
    try:
        port.baud = rate
        return port.baud == rate
    except LinkDown:
        return False
    finally:
        port.baud = present
