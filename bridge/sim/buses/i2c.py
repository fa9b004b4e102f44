"""An I2C bus, as its controller sees it. It knows nothing of what its devices say."""

import errno
import os
from typing import Protocol

from bridge.sim.buses.timing import Clock, sleep_until

# With the acknowledge.
_BITS_PER_BYTE = 9


class I2cDevice(Protocol):
    """`start` and `end` are when the data's first bit and its last are on the wire."""

    def acknowledge(self, reading: bool, now: float) -> float | None:
        """Being addressed: for how long it stretches the clock, or None for no acknowledge."""

    def write(self, data: bytes, end: float) -> None: ...

    def read(self, count: int, start: float, end: float) -> bytes:
        """Exactly `count` bytes."""


class I2cBus:
    """Raises OSError(EREMOTEIO) where nobody acknowledges an address."""

    def __init__(self, clock: Clock, *, hertz: int = 100_000, wire_time: bool = True) -> None:
        self.clock = clock
        self.hertz = hertz
        self.wire_time = wire_time
        self.devices: dict[int, I2cDevice] = {}

    def attach(self, address: int, device: I2cDevice) -> None:
        if not 0 <= address <= 0x7F or address in self.devices:
            raise ValueError(f"{address:#04x} is not a free address of 7 bits")
        self.devices[address] = device

    def write(self, address: int, data: bytes) -> None:
        device, start = self._address(address, reading=False)
        end = start + self._duration(len(data))
        device.write(bytes(data), end)
        sleep_until(self.clock, end)

    def read(self, address: int, count: int) -> bytes:
        device, start = self._address(address, reading=True)
        end = start + self._duration(count)
        data = device.read(count, start, end)
        sleep_until(self.clock, end)
        return data

    def write_read(self, address: int, data: bytes, count: int) -> bytes:
        """With a repeated start. If the read is refused, the write has still happened."""
        self.write(address, data)
        return self.read(address, count)

    def _address(self, address: int, *, reading: bool) -> tuple[I2cDevice, float]:
        """Who answers, and when the data can begin."""
        now = self.clock.now() + self._duration(1)
        device = self.devices.get(address)
        if device is None or (stretch := device.acknowledge(reading, now)) is None:
            sleep_until(self.clock, now)
            raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
        return device, now + stretch

    def _duration(self, size: int) -> float:
        return size * _BITS_PER_BYTE / self.hertz if self.wire_time else 0.0
