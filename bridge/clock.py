"""The real clock."""

import time

LONGEST_WAIT = 1.0
"""Longer waits are made of several, since the watchdog is petted by a look at the clock."""


class SystemClock:
    """Monotonic time, as the `Clock` that readers and drivers are handed."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, /) -> None:
        time.sleep(seconds)
