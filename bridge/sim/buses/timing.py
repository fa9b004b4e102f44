"""The time that a transfer takes, on a real or a virtual clock."""

from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


def sleep_until(clock: Clock, moment: float) -> None:
    if (seconds := moment - clock.now()) > 0:
        clock.sleep(seconds)
