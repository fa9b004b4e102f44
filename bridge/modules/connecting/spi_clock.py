"""Chooses the SPI clock for a module: the 1 MHz of proven drivers, or less if the wires need it."""

import logging

from bridge.modules.connecting.line_memory import LineMemory
from bridge.modules.driver import Driver
from bridge.modules.line_speed import FaultCount
from bridge.modules.wiring import Wiring
from bridge.wire.bus import SpiDevice
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

CLOCKS = (1_000_000, 500_000, 250_000, 100_000)
"""The SPI clock rates to try, in hertz and highest first."""


def in_words(hertz: int) -> str:
    """Format a frequency in hertz for the user, such as "1 MHz" or "250 kHz"."""
    return f"{hertz / 1e6:g} MHz" if hertz >= 1e6 else f"{hertz / 1e3:g} kHz"


class ClockChoice:
    """Finds the highest SPI clock at which a module answers reliably, and remembers it."""

    def __init__(self, wiring: Wiring, clock: Clock) -> None:
        self._wiring = wiring
        self._memory = LineMemory(wiring.port, "spi_clock")
        self._faults = FaultCount(clock)
        self.clocks = list(CLOCKS)
        """The SPI clock rates that are left to try, in hertz and highest first."""
        self.reason = "the usual clock"
        """Why the first of `clocks` is the highest rate to try, in words for the user."""
        if wiring.spi_clock:
            self.clocks, self.reason = [wiring.spi_clock], "--spi-clock"
        elif remembered := self._memory.recall():
            self._go_down_to(remembered, f"remembered in {self._memory}")

    def choose(self, driver: Driver) -> None:
        """Set a module that was just found on SPI to the highest clock at which it is reliable.

        The clocks are tested from the highest down, even if the module was found at a lower one,
        since it may have missed the earlier probes only because it was still starting.
        """
        self._faults.restart(driver.link)
        if not isinstance(device := driver.wire, SpiDevice):
            return
        found_at, highest = device.hertz, self.clocks[0]
        for hertz in self.clocks:
            device.hertz = hertz
            if driver.speed.is_sound():
                break
        else:
            device.hertz = found_at
            return  # The errors do not depend on the clock.
        if device.hertz < highest:
            self._go_down_to(device.hertz, "the highest clock that holds")
            is_kept = not self._wiring.leave_baud and self._memory.keep(device.hertz)
            log.warning(
                "The %s does not answer properly at %s, as over long wires; staying at %s.%s",
                driver.title,
                in_words(highest),
                in_words(device.hertz),
                f" To try again, remove {self._memory}." if is_kept else "",
            )

    def review(self, driver: Driver) -> None:
        """Lower the module's SPI clock by one step if the bus has lately had many errors.

        The card in the field keeps its state.
        """
        device = driver.wire
        if isinstance(device, SpiDevice) and self._faults.is_high(driver.link) and self.clocks[1:]:
            failing, device.hertz = in_words(device.hertz), self.clocks[1]
            self._go_down_to(device.hertz, "a higher clock had errors")
            log.warning("SPI has errors at %s; going down to %s.", failing, in_words(device.hertz))

    def _go_down_to(self, hertz: int, reason: str) -> None:
        self.clocks = [each for each in CLOCKS if each <= hertz] or [CLOCKS[-1]]
        self.reason = reason
