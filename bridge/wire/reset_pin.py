"""A GPIO line that holds a module's reset pin high, and pulses it to recover."""

import re
from dataclasses import dataclass
from typing import Protocol, Self

from bridge.errors import BridgeError
from ifd.module import Clock

_LOW_TIME = _START_TIME = 0.1
_NAME = re.compile(r"(?:/dev/)?(gpiochip\d+):(\d{1,4})")


@dataclass(frozen=True, slots=True)
class PinName:
    """A GPIO line. `parse` reads CHIP:LINE, and raises BridgeError."""

    chip: str
    line: int

    @classmethod
    def parse(cls, typed: str) -> Self:
        if not (match := _NAME.fullmatch(typed.lower())):
            raise BridgeError(f"--reset-pin takes CHIP:LINE, such as gpiochip0:25, not {typed!r}.")
        return cls(f"/dev/{match[1]}", int(match[2]))


class Pin(Protocol):
    """An open GPIO output. Raises BridgeError if it fails."""

    def write(self, high: bool) -> None: ...

    def close(self) -> None: ...


def open_pin(name: PinName) -> Pin:
    """Take the line as an output, set high. Raises BridgeError."""
    from bridge.wire.linux_buses import LinuxPin

    return LinuxPin(name.chip, name.line)


def pulse(pin: Pin, clock: Clock) -> None:
    """Reset the module, and wait until it has started."""
    pin.write(False)
    clock.sleep(_LOW_TIME)
    pin.write(True)
    clock.sleep(_START_TIME)
