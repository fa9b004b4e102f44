"""I2C and SPI: their device nodes, and one chip on each."""

import errno
import os
import re
from enum import StrEnum
from pathlib import Path
from typing import Protocol, runtime_checkable

from ifd.errors import LinkDown

DEV = Path("/dev")
I2C_ADDRESSES = range(0x08, 0x78)

# Controllers differ in what they call a missing acknowledge, or a clock that was held too long.
_NOT_ACKNOWLEDGED = (errno.EIO, errno.EREMOTEIO, errno.ENXIO, errno.ETIMEDOUT, errno.EAGAIN)


class Bus(StrEnum):
    """The kinds of bus that a module can be on."""

    I2C = "I2C"
    SPI = "SPI"


_NODES = {Bus.I2C: re.compile(r"i2c-\d+"), Bus.SPI: re.compile(r"spidev\d+\.\d+")}


def bus_of(port: str) -> Bus | None:
    """The kind of bus that this device node is, or None for a serial port or a URL."""
    name = "" if "://" in port else Path(os.path.realpath(port)).name
    return next((bus for bus, node in _NODES.items() if node.fullmatch(name)), None)


def bus_nodes() -> list[str]:
    """The paths of this machine's I2C and SPI buses."""
    nodes = (str(node) for pattern in ("i2c-*", "spidev*") for node in DEV.glob(pattern))
    return sorted(filter(bus_of, nodes))


def how_to_enable(bus: Bus) -> str:
    """Advice for a bus whose device node is missing."""
    return f"On a Raspberry Pi, switch {bus} on with `sudo raspi-config nonint do_{bus.lower()} 0`."


@runtime_checkable
class I2cBus(Protocol):
    """An open I2C bus. Each transfer is one transaction, and raises OSError."""

    name: str

    def claim(self, address: int) -> None:
        """Reserve this address in place of any earlier one. Raises BridgeError if it is taken."""

    def write(self, address: int, data: bytes, /) -> None: ...

    def read(self, address: int, count: int, /) -> bytes: ...

    def write_read(self, address: int, data: bytes, count: int, /) -> bytes: ...

    def close(self) -> None: ...


@runtime_checkable
class SpiBus(Protocol):
    """An open SPI bus, with one select line."""

    name: str

    def transfer(self, data: bytes, hertz: int, /) -> bytes:
        """One select period, in mode 0 and most significant bit first. Raises OSError."""

    def close(self) -> None: ...


class I2cDevice:
    """One chip on I2C. While it is busy, calls return False or None. Raises LinkDown."""

    def __init__(self, bus: I2cBus, address: int) -> None:
        self.name = f"{bus.name}:{address:02X}"
        self._bus = bus
        self._address = address

    def write(self, data: bytes) -> bool:
        try:
            self._bus.write(self._address, data)
        except OSError as error:
            _require_busy(error)
            return False
        return True

    def read(self, count: int, first_writing: bytes = b"") -> bytes | None:
        try:
            if first_writing:
                return self._bus.write_read(self._address, first_writing, count)
            return self._bus.read(self._address, count)
        except OSError as error:
            _require_busy(error)
            return None


class SpiDevice:
    """One chip on SPI. Raises LinkDown if the bus fails."""

    def __init__(self, bus: SpiBus) -> None:
        self.name = bus.name
        self._bus = bus

    def transfer(self, data: bytes, hertz: int) -> bytes:
        try:
            return self._bus.transfer(data, hertz)
        except OSError as error:
            raise LinkDown(f"the bus failed: {error}") from error


def _require_busy(error: OSError) -> None:
    if error.errno not in _NOT_ACKNOWLEDGED:
        raise LinkDown(f"the bus failed: {error}") from error
