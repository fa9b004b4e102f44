"""This file simulates the PN532's I2C port (UM0701-02, 6.2.4)."""

import math

from bridge.sim.modules.bus_port import SURPLUS, Wiring
from bridge.sim.modules.pn532.chip import WAKE_ON_I2C
from bridge.sim.modules.pn532.port import NOT_READY, READY, Pn532Port
from bridge.sim.modules.pn532.times import START_TIME

ADDRESS = 0x24
# After a frame, the chip does not acknowledge its address for this many seconds. This is a guess.
REST = 0.0005


class Pn532I2c(Pn532Port):
    """This simulated I2C port of the PN532 answers each read with a status byte and the waiting
    frame.

    After a reply has been read, the chip briefly does not acknowledge its address. With
    `rests_often`, it also pauses so after a write and after an ACK frame.
    """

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
        # The chip stretches the clock while it wakes up.
        return None if self._asleep else START_TIME[self._chip.pace]

    def write(self, data: bytes, end: float) -> None:
        if data:
            self._receive(data, end)
            if self._rests_often:
                self._rest(end)

    def read(self, count: int, start: float, end: float) -> bytes:
        offer = self._ready(start)
        if offer is None:
            return (NOT_READY + SURPLUS * count)[:count]
        if count > 1:
            # A partial read loses the whole frame. This is a guess, and the harder case for a host.
            self._offers.popleft()
            if self._rests_often or not (self._offers or self._awaited):
                self._rest(end)
        return (READY + offer.peek(count))[:count]

    def _rest(self, now: float) -> None:
        pace = self._chip.pace
        self._resting_until = now + max(pace.of_guess(REST), pace.of_gap())
