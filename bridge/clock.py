"""The real clock is defined here. Tests use a virtual one in its place."""

import time

LONGEST_WAIT = 1.0
"""No single wait may last more than this many seconds.

Longer waits are made of several, since reading the clock is what notifies systemd's watchdog.
"""


class SystemClock:
    """This clock gives readers and drivers the system's monotonic time, in seconds."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, /) -> None:
        time.sleep(seconds)
