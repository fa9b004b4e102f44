"""This file simulates the receiver of the PN532's high-speed UART (HSU)."""

import math

from bridge.modules.framing import pn53x
from bridge.sim.modules.pn532.times import START_TIME
from bridge.sim.pace import Pace

_WAKE_UP = 0x55
# Unless the pace is the longest, the oscillator has started after this many bytes at any baud rate.
_START_BYTES = 12
_BITS_PER_BYTE = 10
# The chip drops a frame that stalls for the time of four frames of 256 bytes: 89 ms at 115200 baud.
_FRAME_TIMEOUT_BITS = 4 * 256 * 10


class Hsu:
    """This class simulates the PN532's UART receiver, which assembles the host's bytes into frames.

    It ignores bytes while the chip sleeps or wakes up, and drops a frame that stalls.
    """

    def __init__(self) -> None:
        self._last_byte = -math.inf
        self.sleep()

    def sleep(self, *, wakeable: bool = True) -> None:
        """Put the simulated PN532's UART to sleep, until it gets the byte 0x55 if `wakeable`."""
        self.asleep, self._wakeable = True, wakeable
        self._splitter = pn53x.Splitter()
        self._wake_up_began: float | None = None
        self._missed = 0

    def hear(self, byte: int, moment: float, baud: int, pace: Pace) -> list[bytes]:
        """Take one byte that reaches the PN532's UART at `moment`, and return the frames it
        completes.
        """
        if self.asleep and not self._wakes(byte, moment, baud, pace):
            return []
        if moment - self._last_byte > _FRAME_TIMEOUT_BITS / baud:
            self._splitter = pn53x.Splitter()
        self._last_byte = moment
        return self._splitter.feed(bytes([byte]))

    def _wakes(self, byte: int, moment: float, baud: int, pace: Pace) -> bool:
        """Give the sleeping simulated PN532 a serial byte, and return whether it has woken."""
        if self._wake_up_began is None:
            if byte == _WAKE_UP and self._wakeable:
                self._wake_up_began = moment
            return False
        self._missed += 1
        # The bytes are counted too, since a simulated line may take no time.
        waited = max(moment - self._wake_up_began, self._missed * _BITS_PER_BYTE / baud)
        has_enough_bytes = pace is not Pace.LONGEST and self._missed >= _START_BYTES
        self.asleep = waited < START_TIME[pace] and not has_enough_bytes
        return not self.asleep
