"""Time is handed in, so that tests and simulations can own it."""

from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from any fixed start."""

    def sleep(self, seconds: float, /) -> None: ...
