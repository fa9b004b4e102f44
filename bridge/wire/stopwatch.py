"""Time-outs are measured with a stopwatch, so that a pause of the bridge does not use them up."""

from bridge.clock import LONGEST_WAIT
from ifd.module import Clock

_PAUSE = LONGEST_WAIT + 0.25


class Stopwatch:
    """A stopwatch times a wait, leaving out time during which this process was suspended.

    SIGSTOP, a frozen container or heavy swapping shows as more than `longest_gap` seconds between
    two readings of the stopwatch. Only one such pause is left out, so that a wait ends even if all
    readings are that far apart.
    """

    def __init__(self, clock: Clock, longest_gap: float = _PAUSE) -> None:
        self._clock = clock
        self._longest_gap = longest_gap
        self._start = self._last_reading = clock.now()
        self._pause = 0.0

    def read(self) -> float:
        """Return the seconds since the stopwatch was made.

        If the process was suspended meanwhile, as by SIGSTOP, the first such pause is not counted.
        """
        now = self._clock.now()
        if not self._pause and now - self._last_reading > self._longest_gap:
            self._pause = now - self._last_reading
        self._last_reading = now
        return now - self._start - self._pause
