"""GPIO lines drive a module's reset pin, and read its BUSY pin."""

import re
from dataclasses import dataclass
from typing import Protocol, Self

from bridge.errors import BridgeError
from ifd.module import Clock

_LOW_TIME = _START_TIME = 0.1
"""The seconds of a reset pulse, and of the wait after it, as in Adafruit's PN532 library."""
_ON_A_CHIP = re.compile(r"(?:/dev/)?(gpiochip\d+):(\d{1,4})")
_BY_NAME = re.compile(r"[A-Za-z][\w.-]{0,30}", re.ASCII)


@dataclass(frozen=True, slots=True)
class PinName:
    """A pin name identifies a GPIO line, either by the line's name or by its chip and number."""

    chip: str
    """This is the GPIO chip's path, or empty for whichever chip has a line of this name."""
    line: int | str
    is_input: bool = False

    @classmethod
    def parse(cls, typed: str, option: str = "--reset-pin", is_input: bool = False) -> Self:
        """Parse a GPIO line as typed, such as GPIO25 or gpiochip0:25. Raises BridgeError."""
        if match := _ON_A_CHIP.fullmatch(typed.lower()):
            return cls(f"/dev/{match[1]}", int(match[2]), is_input)
        if _BY_NAME.fullmatch(typed):
            line = typed.upper() if re.fullmatch(r"gpio\d+", typed) else typed
            return cls("", line, is_input)
        raise BridgeError(
            f"{option} takes a name such as GPIO25, or CHIP:LINE such as gpiochip0:25, "
            f"not {typed!r}."
        )


class Pin(Protocol):
    """This is the interface of an open GPIO line, wired to a module's reset or BUSY pin."""

    def write(self, high: bool) -> None:
        """Drive the GPIO line high or low. Raises BridgeError if that fails."""

    def read(self) -> bool:
        """Return whether the GPIO line is high. Raises LinkDown if it cannot be read."""

    def close(self) -> None: ...


def open_pin(name: PinName) -> Pin:
    """Open a GPIO line for this process. An output starts high. Raises BridgeError."""
    from bridge.wire.linux_buses import LinuxPin

    return LinuxPin(name.chip, name.line, name.is_input)


def pulse(pin: Pin, clock: Clock) -> None:
    """Reset the RFID module by pulling its reset pin low, and wait until it has started."""
    pin.write(False)
    clock.sleep(_LOW_TIME)
    pin.write(True)
    clock.sleep(_START_TIME)
