"""A port over a bus, where the host has to ask whether a frame is ready."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from bridge.wire.stopwatch import Stopwatch
from ifd.module import Clock

_FIRST_PAUSE, _LONGEST_PAUSE = 0.001, 0.02
_PAUSE_SHARE = 1 / 4
"""Of the time waited so far: a reply is fetched that much late at most, and waiting is cheap."""
_WRITE_PATIENCE = 0.1


class PolledPort(ABC):
    """A `Port` on a bus. Each write is one frame, and each read gives one, sound or not."""

    sets_baud = False
    latency = 0.0
    descriptor: int | None = None
    baud = 100_000
    """For time-outs alone."""
    empty_frame: int
    longest_frame: int

    def __init__(self, name: str, clock: Clock) -> None:
        self.name = name
        self._clock = clock
        self._asked_at = clock.now()
        self._longest_reply = self.longest_frame

    @abstractmethod
    def _send(self, frame: bytes) -> bool:
        """False if the chip is too busy to take it."""

    @abstractmethod
    def _fetch(self) -> bytes:
        """Empty while no frame is ready."""

    def expect(self, size: int | None) -> None:
        """Say how much data the next request can bring, if that is known."""
        self._longest_reply = self.longest_frame if size is None else self.empty_frame + size

    def write(self, data: bytes, /) -> None:
        # One that is never taken is a lost request, which the link knows how to handle.
        self._repeat_while_busy(lambda: self._send(data))
        self._asked_at = self._clock.now()

    def read(self, timeout: float, /) -> bytes:
        deadline = self._clock.now() + timeout
        while True:
            is_last = self._clock.now() >= deadline  # Before the look, in case of a pause after it.
            if (frame := self._fetch()) or is_last:
                return frame
            now = self._clock.now()
            self._clock.sleep(max(min(_pause_after(now - self._asked_at), deadline - now), 0))

    def close(self) -> None:  # noqa: B027
        """The bus belongs to whoever opened it."""

    def _repeat_while_busy(self, step: Callable[[], bool]) -> bool:
        stopwatch = Stopwatch(self._clock)
        while not (done := step()) and (waited := stopwatch.read()) < _WRITE_PATIENCE:
            self._clock.sleep(_pause_after(waited))
        return done


def _pause_after(waited: float) -> float:
    return min(max(waited * _PAUSE_SHARE, _FIRST_PAUSE), _LONGEST_PAUSE)


class WholeFrames:
    """The `Splitter` for frames without delimiters."""

    def feed(self, data: bytes) -> list[bytes]:
        return [data] if data else []
