"""The PN532 on I2C. Every read is a status byte, and then the waiting frame from its start."""

import math

from bridge.sim.modules.bus_port import SURPLUS, Wiring
from bridge.sim.modules.pn532.chip import WAKE_ON_I2C
from bridge.sim.modules.pn532.port import NOT_READY, READY, Pn532Port

ADDRESS = 0x24
# For how long after a frame the chip does not acknowledge its address.
REST = 0.0005
WAKE_TIME = 0.001


class Pn532I2c(Pn532Port):
    """With `rests_often` it rests after a write and an ACK too, not only after a reply."""

    def __init__(self, line: Wiring, *, rests_often: bool = True) -> None:
        super().__init__(line)
        self._rests_often = rests_often
        self._resting_until = -math.inf

    def acknowledge(self, reading: bool, now: float) -> float | None:
        if not self._present(now) or now < self._resting_until:
            return None
        if not self._asleep:
            return 0.0
        self._chip.wake(WAKE_ON_I2C)
        return None if self._asleep else WAKE_TIME

    def write(self, data: bytes, end: float) -> None:
        if data:
            self._receive(data, end)
            if self._rests_often:
                self._resting_until = end + REST

    def read(self, count: int, start: float, end: float) -> bytes:
        offer = self._ready(start)
        if offer is None:
            return (NOT_READY + SURPLUS * count)[:count]
        if count > 1:
            # However little of it was read.
            self._offers.popleft()
            if self._rests_often or not (self._offers or self._awaited):
                self._resting_until = end + REST
        return (READY + offer.peek(count))[:count]
