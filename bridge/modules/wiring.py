"""Where a module is, and what is known about it."""

from dataclasses import dataclass, field

from bridge.modules.catalog import AUTO
from bridge.modules.driver import DriverOptions
from bridge.wire.pins import PinName

FIRST_REPLY_DELAY = 1.6
"""A USB adapter on a Raspberry Pi can hold its first reply for over a second."""


@dataclass(frozen=True, slots=True)
class Wiring:
    """The command line's options for the module."""

    port: str
    module: str = AUTO
    baud: int | None = None
    options: DriverOptions = field(default_factory=DriverOptions)
    reset_pin: PinName | None = None
    leave_baud: bool = False
    """Take the module at whichever rate it has."""
    spi_clock: int | None = None
    i2c_pause: float | None = None
    """In seconds."""
    gain: int | None = None
    busy_pin: PinName | None = None

    @property
    def pins(self) -> list[PinName]:
        return [pin for pin in (self.reset_pin, self.busy_pin) if pin]
