"""The PN532's UART: deaf while the chip sleeps, and impatient with a frame that stalls."""

import math

from bridge.modules.framing import pn53x

_WAKE_UP = 0x55
# The oscillator's start, in seconds, and in bytes for a line that takes no time.
_START_TIME, _START_BYTES = 0.001, 12
# Four frames of 256 bytes: 89 ms at 115200 baud.
_FRAME_TIMEOUT_BITS = 4 * 256 * 10


class Hsu:
    def __init__(self) -> None:
        self._last_byte = -math.inf
        self.sleep()

    def sleep(self, *, wakeable: bool = True) -> None:
        self.asleep, self._wakeable = True, wakeable
        self._splitter = pn53x.Splitter()
        self._wake_up_began: float | None = None
        self._missed = 0

    def hear(self, byte: int, moment: float, baud: int) -> list[bytes]:
        if self.asleep and not self._wakes(byte, moment):
            return []
        if moment - self._last_byte > _FRAME_TIMEOUT_BITS / baud:
            self._splitter = pn53x.Splitter()
        self._last_byte = moment
        return self._splitter.feed(bytes([byte]))

    def _wakes(self, byte: int, moment: float) -> bool:
        if self._wake_up_began is None:
            if byte == _WAKE_UP and self._wakeable:
                self._wake_up_began = moment
            return False
        self._missed += 1
        self.asleep = self._missed < _START_BYTES and moment - self._wake_up_began < _START_TIME
        return not self.asleep
