"""The time that a transfer takes, on a real or a virtual clock."""

from typing import Protocol

_ROUNDING = 1e-9


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


def too_soon(now: float, last: float, pause: float) -> bool:
    """Whether less than `pause` has passed since `last`. Exactly that much is enough."""
    return now - last < pause - _ROUNDING


def sleep_until(clock: Clock, moment: float) -> None:
    if (seconds := moment - clock.now()) > 0:
        clock.sleep(seconds)
