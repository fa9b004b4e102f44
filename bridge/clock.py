"""The real clock."""

import time


class SystemClock:
    """Monotonic time, as the `Clock` that readers and drivers are handed."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float, /) -> None:
        time.sleep(seconds)
