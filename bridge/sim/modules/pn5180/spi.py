"""This file simulates the PN5180's SPI port.

For the line faults, a select period that reads a reply counts as a reply, and any other as a
request. A reply's faults have these effects:

    lost reply          the reply is taken, but the data line floats
    flipped, noisy      as on the UART; noise pushes the last bytes out
    pieces              the reply breaks off, and the rest reads FF
    late                the flags that end an exchange stay hidden for a while
"""

from bridge.sim.faults import LATENESS, Fault
from bridge.sim.modules.bus_port import NO_BAUD, Port, Wiring
from bridge.sim.modules.pn5180 import registers as r
from bridge.sim.modules.pn5180.chip import Pn5180

MAX_HERTZ = 7_000_000

_ENDINGS = r.RX_IRQ | r.RX_START_IRQ | r.TIMER1_IRQ
_NOTHING = b"\xff"


class Pn5180Spi(Port):
    """This class is the simulated PN5180 reader chip's SPI port, which injects transmission faults.

    `floating` is the byte that MISO reads while the chip does not drive it. If that is None, the
    byte alternates between 00 and FF with each injected fault.
    """

    def __init__(self, line: Wiring, *, floating: int | None = None) -> None:
        if not isinstance(line.module, Pn5180):
            raise ValueError("the module is not a PN5180")
        if floating not in (None, 0x00, 0xFF):
            raise ValueError(f"a floating line reads 0x00 or 0xFF, not {floating!r}")
        super().__init__(line)
        self.chip, self._level = line.module, floating
        # BUSY and RESET may be used before the first transfer.
        line.module.field.timed = line.wire_time

    def transfer(self, data: bytes, hertz: int, start: float, end: float) -> bytes:
        size, chip = len(data), self.chip
        if not self._present(start) or hertz > MAX_HERTZ:
            return self._floating() * size
        if chip.has_reply(start):
            return self._carry(chip.select(data, start, end).ljust(size, _NOTHING), start)
        if not (data := self._hear(data, start)):
            return self._floating() * size
        chip.select(data, start, end)
        return _NOTHING * size

    def _floating(self) -> bytes:
        if self._level is not None:
            return bytes([self._level])
        return b"\xff" if self._line.faults.injected.total() % 2 else b"\x00"

    def _carry(self, reply: bytes, now: float) -> bytes:
        """Return a simulated PN5180's SPI reply as the host gets it, after any injected fault."""
        faults = self._line.faults
        fault = faults.of_reply(NO_BAUD, self.chip.take_write_report())
        if fault is Fault.LATE:
            self._working_until = now + LATENESS
        if now < self._working_until:
            reply = self._without_endings(reply)
        if fault is Fault.PIECES:
            return faults.cut(reply)
        return faults.damage(reply, fault)[: len(reply)] or self._floating() * len(reply)

    def _without_endings(self, reply: bytes) -> bytes:
        """Clear the receive and timer flags in a simulated PN5180's IRQ_STATUS reply.

        This injected fault makes the card's answer seem late to the host.
        """
        number = int.from_bytes(reply, "little")
        for index, register in enumerate(self.chip.replying_registers):
            if register == r.IRQ_STATUS:
                number &= ~(_ENDINGS << 32 * index)
        return number.to_bytes(len(reply), "little")
