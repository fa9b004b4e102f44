"""Linux's GPIO character device, version 2, for the relay. A request takes one line."""

import errno
import struct
from collections.abc import Callable
from typing import Any

_MAGIC = 0xB4
_CHIP_INFO, _LINE_INFO, _GET_LINE, _GET_VALUES, _SET_VALUES = 0x01, 0x05, 0x07, 0x0E, 0x0F
_LINES = 28
_ACTIVE_LOW, _INPUT, _OUTPUT = 0x02, 0x04, 0x08
_OUTPUT_VALUES = 2
# In struct gpio_v2_line_request: the first line, its flags and attributes, and how many lines.
_REQUEST = struct.Struct("I284xQI20x240sI")
_ATTRIBUTE = struct.Struct("I4xQQ")
_VALUES = struct.Struct("QQ")


class Gpiochip:
    subsystem, major = "gpio", 254

    def __init__(self, ask: Callable[..., Any]) -> None:
        self._ask = ask
        # Each client's line, and its flags.
        self._requests: dict[Any, tuple[int, int]] = {}

    def read(self, client: Any) -> int:
        raise OSError(errno.EINVAL, "edges are not simulated")

    def write(self, client: Any) -> int:
        raise OSError(errno.EINVAL, "a GPIO chip takes no data")

    def ioctl(self, client: Any) -> int:
        request = client.get_request() & 0xFFFFFFFF
        size, number = request >> 16 & 0x3FFF, request & 0xFF
        if request >> 8 & 0xFF != _MAGIC or not size:
            raise OSError(errno.ENOTTY, "unknown request")
        argument = client.get_arg().resolve(0, size)
        raw = bytes(argument.retrieve())
        if number == _CHIP_INFO:
            argument.update(0, struct.pack("32s32sI", b"gpiochip0", b"pinctrl-bcm2711", _LINES))
        elif number == _LINE_INFO:
            line = _checked(struct.unpack_from("64xI", raw)[0])
            argument.update(0, struct.pack("32s32xI4xQ", b"GPIO%d" % line, line, _INPUT))
        elif number == _GET_LINE:
            self._request(client, raw)
        elif number == _GET_VALUES and client in self._requests:
            line, flags = self._requests[client]
            level = self._ask("level", line) ^ bool(flags & _ACTIVE_LOW)
            argument.update(0, struct.pack("Q", level & _VALUES.unpack(raw)[1]))
        elif number == _SET_VALUES and client in self._requests:
            bits, mask = _VALUES.unpack(raw)
            if mask & 1:
                self._drive(client, bits)
        else:
            raise OSError(errno.EINVAL, "unknown request")
        return 0

    def _request(self, client: Any, raw: bytes) -> None:
        line, flags, count, table, lines = _REQUEST.unpack_from(raw)
        if lines != 1:
            raise OSError(errno.EINVAL, "one line at a time")
        self._requests[client] = _checked(line), flags
        if flags & _OUTPUT:
            attributes = list(_ATTRIBUTE.iter_unpack(table))[:count]
            values = (bits & mask for kind, bits, mask in attributes if kind == _OUTPUT_VALUES)
            self._drive(client, next(values, 0))

    def _drive(self, client: Any, bits: int) -> None:
        line, flags = self._requests[client]
        if not flags & _OUTPUT:
            raise OSError(errno.EPERM, "the line is an input")
        self._ask("drive", line, bool(bits & 1) ^ bool(flags & _ACTIVE_LOW))


def _checked(line: int) -> int:
    if line >= _LINES:
        raise OSError(errno.EINVAL, "no such line")
    return line
