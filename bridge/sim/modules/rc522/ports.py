"""This file simulates access to the MFRC522's registers over I2C and SPI.

For the line faults, each transaction counts as a request, and the values that it reads as a reply.
A request's faults are those of any bus port. A reply's faults have these effects:

    lost reply          the registers are read, but the data line floats
    flipped, noisy      as on the UART; noise pushes the last values out
    pieces              the values break off, and the rest reads FF
    late                the flags that end a command stay hidden for a while
"""

from bridge.sim.faults import LATENESS, Fault
from bridge.sim.modules.bus_port import NO_BAUD, Port, Wiring
from bridge.sim.modules.rc522 import registers as r
from bridge.sim.modules.rc522.chip import Rc522

ADDRESS = 0x28
MAX_HERTZ = 10_000_000

_SPI_READ, _REGISTER = 0x80, 0x3F
_ENDINGS = r.RX_IRQ | r.IDLE_IRQ | r.TIMER_IRQ


class Rc522Port(Port):
    """This base class of the simulated MFRC522's I2C and SPI ports reads and writes its registers.

    It also applies injected transmission faults to those transfers.
    """

    def __init__(self, line: Wiring) -> None:
        if not isinstance(line.module, Rc522):
            raise ValueError("the module is not an MFRC522")
        super().__init__(line)
        self._chip = line.module

    def _floating(self) -> bytes:
        """Return the byte that the host reads from the bus while the chip does not drive the data
        line.
        """
        return b"\xff"

    def _write(self, register: int, values: bytes, now: float) -> None:
        for value in values:
            self._chip.write(register, value, now)

    def _read(self, registers: list[int], start: float, end: float) -> bytes:
        if not registers:
            return b""
        chip, faults, step = self._chip, self._line.faults, (end - start) / len(registers)
        values = bytes([chip.read(each, start + n * step) for n, each in enumerate(registers)])
        fault = faults.of_reply(NO_BAUD, chip.take_write_report())
        if fault is Fault.LATE:
            self._working_until = start + LATENESS
        if start < self._working_until:
            pairs = zip(registers, values, strict=True)
            values = bytes(v & ~_ENDINGS if each == r.COM_IRQ else v for each, v in pairs)
        if fault is None:
            return values
        if fault is Fault.PIECES:
            return faults.cut(values)
        return faults.damage(values, fault)[: len(values)] or self._floating() * len(values)


class Rc522I2c(Rc522Port):
    """This class is the simulated MFRC522 reader chip's I2C port (data sheet, 8.1.4)."""

    def _reset(self) -> None:
        super()._reset()
        self._register = 0

    def acknowledge(self, reading: bool, now: float) -> float | None:
        return 0.0 if self._present(now) else None

    def write(self, data: bytes, end: float) -> None:
        if data and (data := self._hear(data, end)):
            self._register = data[0] & _REGISTER
            self._write(self._register, data[1:], end)

    def read(self, count: int, start: float, end: float) -> bytes:
        return self._read([self._register] * count, start, end)


class Rc522Spi(Rc522Port):
    """This class is the simulated MFRC522 reader chip's SPI port (data sheet, 8.1.2).

    `floating` is the byte that MISO reads while the chip does not drive it. If that is None, it
    alternates between 00 and FF with each injected fault. With `one_register`, every value of a
    read comes from the first register that the transfer names.
    """

    def __init__(
        self, line: Wiring, *, floating: int | None = None, one_register: bool = False
    ) -> None:
        if floating not in (None, 0x00, 0xFF):
            raise ValueError(f"a floating line reads 0x00 or 0xFF, not {floating!r}")
        super().__init__(line)
        self._level, self._one_register = floating, one_register

    def _floating(self) -> bytes:
        if self._level is not None:
            return bytes([self._level])
        return b"\xff" if self._line.faults.injected.total() % 2 else b"\x00"

    def transfer(self, data: bytes, hertz: int, start: float, end: float) -> bytes:
        size = len(data)
        if not (self._present(start) and hertz <= MAX_HERTZ and (data := self._hear(data, start))):
            return self._floating() * size
        if not data[0] & _SPI_READ:
            self._write(data[0] >> 1, data[1:], end)
            return bytes(size)
        # Each value comes during the byte after its address (data sheet, 8.1.2.1).
        registers = [byte >> 1 & _REGISTER for byte in data[:-1]]
        if self._one_register:
            registers = registers[:1] * len(registers)
        return (b"\x00" + self._read(registers, start, end))[-size:]
