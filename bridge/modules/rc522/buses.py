"""Reads and writes the MFRC522's registers on SPI, I2C and its UART (data sheet, 8.1.2 to 8.1.4).

None of the three has a checksum.
"""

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
"""Pairs of a register and the bytes for it. The address never advances, which suits the FIFO."""

_READ = 0x80
_UART_TIMEOUT = 0.04
"""The seconds to wait for the MFRC522's bytes on its UART, beyond their time on the wire.

The chip answers at once (data sheet, 8.1.3), but an FTDI adapter may hold its bytes for 16 ms.
"""


class OutOfStep(ReplyLost):
    """The error for an MFRC522 whose UART has sent other bytes than the request called for."""


class Registers(Protocol):
    """Access to the registers of an MFRC522 chip, over whichever bus it is on."""

    def access(self, writes: Writes, reads: bytes = b"") -> bytes:
        """Write some of the MFRC522's registers, then read others and return their values.

        Raises ReplyLost for a bus fault that can be detected. A flipped bit cannot be.
        """

    def discard_input(self) -> None:
        """Discard any bytes that the MFRC522 still sends after a fault, which answer no request."""


def registers_on(wire: Wire, clock: Clock) -> Registers:
    """Return the access to an MFRC522's registers that suits its SPI, I2C or UART device."""
    if isinstance(wire, SpiDevice):
        return _Spi(wire)
    return _I2c(wire) if isinstance(wire, I2cDevice) else _Uart(wire, clock)


class _Spi:
    """Reads and writes an MFRC522's registers over SPI (its data sheet, 8.1.2)."""

    def __init__(self, device: SpiDevice) -> None:
        self._device = device

    def access(self, writes: Writes, reads: bytes = b"") -> bytes:
        for register, values in writes:
            self._device.transfer(bytes([register << 1]) + values)
        # Read one register per transfer, as proven drivers do. Each value follows its address.
        runs = (bytes(_READ | register << 1 for register in run) for _, run in groupby(reads))
        return b"".join(self._device.transfer(addresses + b"\0")[1:] for addresses in runs)

    def discard_input(self) -> None:
        """Do nothing, because a chip on SPI cannot send bytes unasked."""


class _I2c:
    """Reads and writes an MFRC522's registers over I2C (its data sheet, 8.1.4)."""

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
        """Do nothing, because a chip on I2C cannot send bytes unasked."""


class _Uart:
    """Reads and writes an MFRC522's registers over its UART (its data sheet, 8.1.3).

    The chip echoes the address of each write. A whole batch is sent at once, to save round trips.
    """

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
