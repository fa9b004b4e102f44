"""The MFRC522's registers, on SPI, on I2C and on its UART (8.1.2 to 8.1.4). None has a checksum."""

from collections.abc import Sequence
from itertools import groupby
from typing import Protocol

from bridge.wire.bus import I2cDevice, SpiDevice
from bridge.wire.opening import Wire
from bridge.wire.port import Port
from ifd.errors import ReplyLost
from ifd.module import Clock

ADDRESS = 0x28

Writes = Sequence[tuple[int, bytes]]
"""Registers, and what each gets. The address never advances, which suits the FIFO."""

_READ = 0x80
_UART_TIMEOUT = 0.04


class OutOfStep(ReplyLost):
    """The UART answered, but not what was due."""


class Registers(Protocol):
    def access(self, writes: Writes, reads: bytes = b"") -> bytes:
        """Write, and then read these registers in turn. Raises ReplyLost for a fault that shows."""

    def discard_input(self) -> None:
        """After a fault: whatever still comes belongs to no request."""


def registers_on(wire: Wire, clock: Clock) -> Registers:
    if isinstance(wire, SpiDevice):
        return _Spi(wire)
    return _I2c(wire) if isinstance(wire, I2cDevice) else _Uart(wire, clock)


class _Spi:
    def __init__(self, device: SpiDevice) -> None:
        self._device = device

    def access(self, writes: Writes, reads: bytes = b"") -> bytes:
        for register, values in writes:
            self._device.transfer(bytes([register << 1]) + values)
        # One register in a transfer, as proven drivers read. Each value follows its address.
        runs = (bytes(_READ | register << 1 for register in run) for _, run in groupby(reads))
        return b"".join(self._device.transfer(addresses + b"\0")[1:] for addresses in runs)

    def discard_input(self) -> None:
        """A bus brings nothing unasked."""


class _I2c:
    def __init__(self, device: I2cDevice) -> None:
        self._device = device

    def access(self, writes: Writes, reads: bytes = b"") -> bytes:
        if not all(self._device.write(bytes([register]) + values) for register, values in writes):
            raise ReplyLost("no acknowledge")
        values = b""
        for register, run in groupby(reads):
            if (part := self._device.read(len(list(run)), bytes([register]))) is None:
                raise ReplyLost("no acknowledge")
            values += part
        return values

    def discard_input(self) -> None:
        """A bus brings nothing unasked."""


class _Uart:
    """It echoes the address of each write. A whole batch goes at once, to save round trips."""

    def __init__(self, port: Port, clock: Clock) -> None:
        self._port = port
        self._clock = clock

    def access(self, writes: Writes, reads: bytes = b"") -> bytes:
        pairs = bytes(byte for at, values in writes for value in values for byte in (at, value))
        request, echoes = pairs + bytes(_READ | register for register in reads), pairs[::2]
        self._port.write(request)
        wire_time = 10 * (len(request) + len(echoes) + len(reads)) / self._port.baud
        deadline = self._clock.now() + _UART_TIMEOUT + wire_time + self._port.latency
        reply, size = b"", len(echoes) + len(reads)
        while len(reply) < size and (data := self._port.read(max(0, deadline - self._clock.now()))):
            reply += data
        if len(reply) != size or not reply.startswith(echoes):
            raise OutOfStep if reply else ReplyLost("no answer")
        return reply[len(echoes) :]

    def discard_input(self) -> None:
        deadline = self._clock.now() + _UART_TIMEOUT
        while self._port.read(40 / self._port.baud) and self._clock.now() < deadline:
            pass
