"""Changes a module's baud rate and tests the line, which may not carry the new rate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from bridge.wire.port import Port
from ifd.effort import EFFORT
from ifd.errors import LinkDown, ReplyLost
from ifd.module import Clock

FAST = 115200
"""The highest baud rate that every serial port can be expected to carry."""
SETTLING_TIME = 0.005
"""The seconds to wait after a change of the baud rate, before the next frame."""
_TRIAL_FRAMES, _TOLERATED_LOSSES = 16, 3
_TOO_MANY_FAULTS, _WITHIN = 5, 10.0


class Line(Protocol):
    """The host's connection to a module, by framed commands or by access to a chip's registers."""

    @property
    def faults(self) -> int:
        """How many frames to or from the module have been lost, damaged or late so far."""

    @property
    def last_answer(self) -> float:
        """The time of the module's last valid answer, in seconds on the driver's clock."""

    def is_heard(self) -> bool:
        """Send the module one test frame, without any retry, and return whether it answers."""

    def ping(self) -> None:
        """Check that the module answers, by an exchange with it that no card notices."""

    def native(self, command: int, data: bytes) -> bytes:
        """Send the module any command of its own protocol. Return the reply's status and data."""


@dataclass(frozen=True, slots=True)
class LineSpeed:
    """Changes the baud rate of a module and its serial port together, and tests the connection."""

    line: Line
    clock: Clock
    request: Callable[[int], bool] = lambda rate: False
    """Asks the module to change its baud rate, and returns False if it refuses.

    If the reply is lost, the module may be at either rate.
    """
    exercise: Callable[[], object] | None = None
    """Exchanges longer frames than a ping does, as a harder test of the line."""

    def move(self, port: Port, rate: int) -> bool:
        """Switch both the module and its serial port to a baud rate. Return whether that worked.

        After a failure, the port is back at its former rate.
        """
        old, give_up = port.baud, self.clock.now() + EFFORT.silence
        while port.baud != rate and self.clock.now() < give_up and self.request(rate):
            port.baud = rate
            self.clock.sleep(SETTLING_TIME)
            if not self.line.is_heard():
                port.baud = old
        return port.baud == rate

    def is_sound(self) -> bool:
        """Return whether the module answers nearly all of a series of test frames.

        It does not recover from a lost frame, so it suits a speed that the host can lower again
        without the module's help, such as an SPI clock.
        """
        losses = 0
        for _ in range(_TRIAL_FRAMES):
            if not self.line.is_heard():
                losses += 1
            if losses > _TOLERATED_LOSSES:
                return False
        return True

    def holds(self) -> bool:
        """Return whether few test frames between host and module are lost at the present speed."""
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
    """Counts recent transmission errors between host and module, to tell when to slow down."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._before, self._since = 0, clock.now()

    def restart(self, line: Line) -> None:
        """Restart the count of transmission errors between host and module from zero."""
        self._before, self._since = line.faults, self._clock.now()

    def is_high(self, line: Line) -> bool:
        """Return whether host and module should communicate more slowly, after many recent errors.

        The error count then starts again, so one burst of errors is reported once.
        """
        is_recent = self._clock.now() <= self._since + _WITHIN
        is_high = is_recent and line.faults - self._before >= _TOO_MANY_FAULTS
        if is_high or not is_recent:
            self.restart(line)
        return is_high


def port_can_do(port: Port, rate: int) -> bool:
    """Return whether the serial port accepts a baud rate, and leave its rate as it was.

    A module must not be switched to a rate to which the port's adapter could not follow.
    """
    present = port.baud
    try:
        port.baud = rate
        return port.baud == rate
    except LinkDown:
        return False
    finally:
        port.baud = present
