"""One select line of an SPI bus, in mode 0 with the most significant bit first."""

from typing import Protocol

from bridge.sim.buses.timing import Clock, sleep_until


class SpiDevice(Protocol):
    def transfer(self, data: bytes, hertz: int, start: float, end: float) -> bytes:
        """One select period: as many bytes out as in."""


class SpiBus:
    """With no `device`, everything reads FF."""

    def __init__(self, clock: Clock, device: SpiDevice | None, *, wire_time: bool = True) -> None:
        self.clock = clock
        self.device = device
        self.wire_time = wire_time

    def transfer(self, data: bytes, hertz: int) -> bytes:
        """One select period."""
        start = self.clock.now()
        end = start + (8 * len(data) / hertz if self.wire_time else 0.0)
        received = b"\xff" * len(data)
        if self.device and data:
            received = self.device.transfer(bytes(data), hertz, start, end)
        sleep_until(self.clock, end)
        return received
