"""Describes where a module is connected, and what the user has said about it."""

from dataclasses import dataclass, field

from bridge.modules.catalog import AUTO
from bridge.modules.driver import DriverOptions
from bridge.wire.pins import PinName

FIRST_REPLY_DELAY = 1.6
"""The seconds to allow for a first reply. A Raspberry Pi's USB adapter can take over 1 s."""


@dataclass(frozen=True, slots=True)
class Wiring:
    """The command line's options for connecting to a module: its port, speed and GPIO pins."""

    port: str
    module: str = AUTO
    baud: int | None = None
    options: DriverOptions = field(default_factory=DriverOptions)
    reset_pin: PinName | None = None
    leave_baud: bool = False
    """Whether to use the module at whichever baud rate it has, and not change that."""
    spi_clock: int | None = None
    """The SPI clock in hertz, or None to choose it automatically."""
    i2c_pause: float | None = None
    """The pause between two I2C transfers in seconds, or None for the module's usual one."""
    gain: int | None = None
    """The receiver's gain in dB, or None for the module's usual one."""
    busy_pin: PinName | None = None

    @property
    def pins(self) -> list[PinName]:
        """The GPIO pins that the user has named for the module's reset line and BUSY line."""
        return [pin for pin in (self.reset_pin, self.busy_pin) if pin]
