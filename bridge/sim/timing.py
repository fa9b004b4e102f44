"""This file has the clock interface and the waits by which simulated bus transfers take time."""

from typing import Protocol

_ROUNDING = 1e-9


class Clock(Protocol):
    """A clock, real or virtual, tells the time and sleeps, both in seconds."""

    def now(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


def too_soon(now: float, last: float, pause: float) -> bool:
    """Return whether less than `pause` seconds lie between the times `last` and `now`.

    A gap of exactly `pause` is long enough, despite rounding errors.
    """
    return now - last < pause - _ROUNDING


def sleep_until(clock: Clock, moment: float) -> None:
    if (seconds := moment - clock.now()) > 0:
        clock.sleep(seconds)
