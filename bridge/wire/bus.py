"""A module can be on an I2C or SPI bus. These types stand for a bus, and for one chip on it."""

import errno
import re
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Protocol, runtime_checkable

from bridge.filesystem import real_path
from bridge.wire.errors import PortFailed
from ifd.module import Clock

DEV = Path("/dev")
I2C_ADDRESSES = range(0x08, 0x78)

# I2C controllers differ in their errno for a missing acknowledge, or for a clock held too long.
_NOT_ACKNOWLEDGED = (errno.EIO, errno.EREMOTEIO, errno.ENXIO, errno.ETIMEDOUT, errno.EAGAIN)


class Bus(StrEnum):
    """An RFID module that is not on a serial port is on one of these kinds of bus."""

    I2C = "I2C"
    SPI = "SPI"


_NODES = {Bus.I2C: re.compile(r"i2c-\d+"), Bus.SPI: re.compile(r"spidev\d+\.\d+")}


def bus_of(port: str) -> Bus | None:
    """Return the kind of bus, I2C or SPI, that a device path names, or None for any other port."""
    name = "" if "://" in port else real_path(port).name
    return next((bus for bus, node in _NODES.items() if node.fullmatch(name)), None)


def bus_nodes() -> list[str]:
    """Return the device paths of this machine's I2C and SPI buses."""
    nodes = (str(node) for pattern in ("i2c-*", "spidev*") for node in DEV.glob(pattern))
    return sorted(filter(bus_of, nodes))


def how_to_enable(bus: Bus) -> str:
    """Return advice on how to switch on an I2C or SPI bus whose device node is missing."""
    return f"On a Raspberry Pi, switch {bus} on with `sudo raspi-config nonint do_{bus.lower()} 0`."


@runtime_checkable
class I2cBus(Protocol):
    """This is the interface of an open I2C bus. Each transfer is one transaction.

    A transfer that fails raises OSError.
    """

    name: str

    def claim(self, address: int) -> None:
        """Reserve a chip's I2C address for this client, and release the one it reserved before.

        Raises BridgeError if the address is in use.
        """

    def write(self, address: int, data: bytes, /) -> None: ...

    def read(self, address: int, count: int, /) -> bytes: ...

    def write_read(self, address: int, data: bytes, count: int, /) -> bytes: ...

    def close(self) -> None: ...


@runtime_checkable
class SpiBus(Protocol):
    """This is the interface of an open SPI bus with one chip select line."""

    name: str

    def transfer(self, data: bytes, hertz: int, /) -> bytes:
        """Send bytes over SPI at a clock of `hertz`, and return the bytes received meanwhile.

        Chip select is asserted once, in mode 0 with the most significant bit first. Raises OSError.
        """

    def close(self) -> None: ...


class I2cDevice:
    """This object reads and writes one chip on an I2C bus, pausing between transfers.

    While the chip does not acknowledge, calls return False or None. A bus failure raises LinkDown.
    """

    def __init__(self, bus: I2cBus, address: int, clock: Clock, pause: float) -> None:
        self.name = f"{bus.name}:{address:02X}"
        self.pause = pause
        """At least this many seconds pass between two transfers."""
        self._bus = bus
        self._address = address
        self._clock = clock
        self._last_transfer = clock.now()  # Assume that a transfer has only just ended.

    def write(self, data: bytes) -> bool:
        def write() -> bytes:
            self._bus.write(self._address, data)
            return b""

        return self._transfer(write) is not None

    def read(self, count: int, first_writing: bytes = b"") -> bytes | None:
        if first_writing:
            return self._transfer(lambda: self._bus.write_read(self._address, first_writing, count))
        return self._transfer(lambda: self._bus.read(self._address, count))

    def _transfer(self, transfer: Callable[[], bytes]) -> bytes | None:
        pause_left = self._last_transfer + self.pause - self._clock.now()
        if pause_left > 0:
            self._clock.sleep(pause_left)
        try:
            return transfer()
        except OSError as error:
            if error.errno not in _NOT_ACKNOWLEDGED:
                raise PortFailed(f"the bus failed: {error}") from error
            return None
        finally:
            self._last_transfer = self._clock.now()


class SpiDevice:
    """This object exchanges bytes with one chip on an SPI bus. A bus failure raises LinkDown.

    `is_busy`, if given, reads the chip's BUSY line.
    """

    def __init__(self, bus: SpiBus, hertz: int, is_busy: Callable[[], bool] | None = None) -> None:
        self.name = bus.name
        self.hertz = hertz
        self.is_busy = is_busy
        self._bus = bus

    def transfer(self, data: bytes, hertz: int | None = None) -> bytes:
        try:
            return self._bus.transfer(data, hertz or self.hertz)
        except OSError as error:
            raise PortFailed(f"the bus failed: {error}") from error
