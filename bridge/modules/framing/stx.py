"""Encodes and decodes the YW-204's and the M102's outer frames: 02, body, 03, with 10 as escape."""

import re

from bridge.wire.message import FrameError

STX, ETX, DLE = 0x02, 0x03, 0x10
MAX_BODY = 1024

_RESERVED = re.compile(rb"[\x02\x03\x10]")
_ESCAPED = re.compile(rb"\x10([\x02\x03\x10])")
_FRAME = re.compile(rb"\x02((?:[^\x02\x03\x10]|\x10[\x02\x03\x10])*+)\x03")


def wrap(body: bytes) -> bytes:
    """Put a frame's body between STX and ETX, and escape the reserved bytes in it with DLE."""
    if len(body) > MAX_BODY:
        raise FrameError(f"a body of {len(body)} bytes does not fit a frame")
    return b"\x02" + _RESERVED.sub(b"\x10\\g<0>", body) + b"\x03"


def unwrap(frame: bytes) -> bytes:
    """Return the unescaped body of an STX/ETX frame. Raises FrameError if it is malformed."""
    match = _FRAME.fullmatch(frame)
    if match is None:
        raise FrameError("bad delimiter or escape")
    return _ESCAPED.sub(rb"\1", match[1])


def cut(frame: bytes, count: int) -> bytes:
    """Return an STX/ETX frame without its last `count` data bytes, its checksum and its ETX."""
    return wrap(unwrap(frame)[: -count - 1])[:-1]


class Splitter:
    """Splits a byte stream into STX/ETX frames, valid or not, and drops the bytes between them."""

    def __init__(self) -> None:
        self._frame = bytearray()
        self._escaped = False

    def feed(self, data: bytes) -> list[bytes]:
        """Take more bytes from the line, and return the STX/ETX frames that they complete."""
        frames = []
        for byte in data:
            if self._escaped:
                self._escaped = False
                self._frame.append(byte)
            elif byte == STX:
                self._frame[:] = b"\x02"
            elif len(self._frame) > 2 * MAX_BODY:
                self._frame.clear()
            elif self._frame:
                self._frame.append(byte)
                self._escaped = byte == DLE
                if byte == ETX:
                    frames.append(bytes(self._frame))
                    self._frame.clear()
        return frames
