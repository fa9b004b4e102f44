"""GPIO lines: one that holds a module's reset pin high and pulses it, and one that reads BUSY."""

import re
from dataclasses import dataclass
from typing import Protocol, Self

from bridge.errors import BridgeError
from ifd.module import Clock

_LOW_TIME = _START_TIME = 0.1
_ON_A_CHIP = re.compile(r"(?:/dev/)?(gpiochip\d+):(\d{1,4})")
_BY_NAME = re.compile(r"[A-Za-z][\w.-]{0,30}", re.ASCII)


@dataclass(frozen=True, slots=True)
class PinName:
    """A GPIO line. `parse` reads its name, or CHIP:LINE, and raises BridgeError."""

    chip: str
    """Empty for whichever has a line of this name."""
    line: int | str
    is_input: bool = False

    @classmethod
    def parse(cls, typed: str, option: str = "--reset-pin", is_input: bool = False) -> Self:
        if match := _ON_A_CHIP.fullmatch(typed.lower()):
            return cls(f"/dev/{match[1]}", int(match[2]), is_input)
        if _BY_NAME.fullmatch(typed):
            return cls("", typed.upper() if re.fullmatch(r"gpio\d+", typed) else typed, is_input)
        raise BridgeError(
            f"{option} takes a name such as GPIO25, or CHIP:LINE such as gpiochip0:25, "
            f"not {typed!r}."
        )


class Pin(Protocol):
    """An open GPIO line."""

    def write(self, high: bool) -> None:
        """Raises BridgeError."""

    def read(self) -> bool:
        """Raises LinkDown."""

    def close(self) -> None: ...


def open_pin(name: PinName) -> Pin:
    """Take the line. An output starts high. Raises BridgeError."""
    from bridge.wire.linux_buses import LinuxPin

    return LinuxPin(name.chip, name.line, name.is_input)


def pulse(pin: Pin, clock: Clock) -> None:
    """Reset the module, and wait until it has started."""
    pin.write(False)
    clock.sleep(_LOW_TIME)
    pin.write(True)
    clock.sleep(_START_TIME)
