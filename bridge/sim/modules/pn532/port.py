"""This file has the part of the PN532's host dialogue that I2C and SPI share."""

import math

from bridge.modules.framing import pn53x
from bridge.sim.modules.bus_port import Offer, Port, Wiring
from bridge.sim.modules.pn532.chip import WAKE_ON_ANY, Pn532
from bridge.sim.modules.pn532.times import ACK_TIME

READY, NOT_READY = b"\x01", b"\x00"


class Pn532Port(Port):
    """This base of the simulated PN532's I2C and SPI ports holds each ACK and reply for the host to
    read.
    """

    def __init__(self, line: Wiring) -> None:
        if not isinstance(line.module, Pn532):
            raise ValueError("the module is not a PN532")
        super().__init__(line)
        self._chip = line.module
        self._last_command = -math.inf

    @property
    def _asleep(self) -> bool:
        # The chip cannot push its last reply, so it stays up until that is read.
        return self._chip.asleep and not self._offers

    @property
    def _ack_time(self) -> float:
        return ACK_TIME[self._chip.pace]

    def _receive(self, data: bytes, now: float) -> None:
        # Use a new splitter, since a frame cannot continue in another transfer.
        for frame in pn53x.Splitter().feed(self._hear(data, now)):
            if frame != pn53x.NACK:
                self._serve(frame, now)
            elif now >= self._working_until and (last := self._chip.answer(frame)) and last.reply:
                self._offers.clear()
                self._offer(last, now + self._ack_time)

    def _serve(self, frame: bytes, now: float) -> None:
        self._chip.wake(WAKE_ON_ANY)
        writes = self._chip.field.writes
        if (answer := self._chip.answer(frame)) is None:
            return
        self._drop_answers()
        if answer.ack:
            self._last_command = now
            self._offers.append(Offer(answer.ack, now + self._ack_time))
        if answer.reply:
            start = now + self._ack_time + self._line.work_time
            self._chip.spent.work += start - now
            self._offer(answer, start, wrote=self._chip.field.writes != writes)

    def _drop_answers(self) -> None:
        self._offers.clear()
        self._awaited, self._working_until = None, -math.inf
