"""This file simulates the YW-204 on I2C: the UART's frames, without delimiters or escapes.

The manual (5.2) says no more than that, so each guess at the rest is a variant.
"""

from dataclasses import replace

from bridge.modules.framing import stx
from bridge.sim.modules.bus_port import Offer, Port, Wiring

ADDRESS = 0x50
# Even the quickest command keeps the module busy for this many seconds. This is a guess.
LEAST_WORK = 0.001

_BUSY = {"nack": b"", "00": b"\x00", "ff": b"\xff"}


class Yw204I2c(Port):
    """This class is the simulated YW-204 reader module's I2C port.

    `busy` is what a read gets while no reply is ready: "nack" for no acknowledge, or the bytes "00"
    or "ff". With `repeats`, a reply stays readable until the next valid request.
    """

    def __init__(self, line: Wiring, *, busy: str = "nack", repeats: bool = False) -> None:
        if busy not in _BUSY:
            raise ValueError(f"busy is one of {', '.join(_BUSY)}, not {busy!r}")
        super().__init__(line)
        self._busy = _BUSY[busy]
        self._repeats = repeats
        self._missed_start = False

    def acknowledge(self, reading: bool, now: float) -> float | None:
        if not self._present(now):
            return None
        self._missed_start = now < self._working_until + self._line.module.deaf_after_reply
        busy = self._ready(now) is None if reading else self._missed_start
        return None if busy and not self._busy else 0.0

    def write(self, data: bytes, end: float) -> None:
        if self._missed_start or not data:
            return
        module = self._line.module
        body, writes = self._hear(data, end), module.field.writes
        if len(body) <= stx.MAX_BODY and (answer := module.answer(stx.wrap(body))):
            self._offers.clear()
            failure = stx.unwrap(answer.failure) if answer.failure else b""
            answer = replace(answer, reply=stx.unwrap(answer.reply), failure=failure)
            start = end + max(module.pace.of_guess(LEAST_WORK), self._line.work_time)
            module.spent.work += start - end
            self._offer(answer, start, wrote=module.field.writes != writes)

    def read(self, count: int, start: float, end: float) -> bytes:
        offer = self._ready(start)
        if offer is None or not count:
            return self._busy * count
        if not self._repeats:
            self._offers.clear()
        elif count >= len(self._reply):
            # A fault damages the wire and not the stored reply, so the next read is intact. Only a
            # full read clears the damage, so that a short poll cannot use it up.
            self._offers[0] = Offer(self._reply, end)
        return offer.peek(count)
