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


class Line(Protocol):
    """The way to a module: a `Link` for its frames, or a chip's registers."""

    faults: int
    """How often a frame to or from the module was lost, damaged or late."""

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
