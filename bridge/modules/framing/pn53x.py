"""Encodes and decodes the PN53x chips' frames (the PN532's manual, 6.2.1), as on the eNetPad.

    normal    00 00 FF LEN LCS payload DCS 00
    extended  00 00 FF FF FF LENhi LENlo LCS payload DCS 00

A payload is `D4 CMD data` from the host, and `D5 CMD+1 data` back.
"""

from bridge.wire.message import FrameError

TO_MODULE, TO_HOST = 0xD4, 0xD5
MAX_PAYLOAD = 267

ACK = bytes.fromhex("00 00 FF 00 FF 00")
NACK = bytes.fromhex("00 00 FF FF 00 00")
SYNTAX_ERROR = bytes.fromhex("00 00 FF 01 FF 7F 81 00")

_RATES = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1288000)
BAUD_CODES = {rate: code for code, rate in enumerate(_RATES)}

_START = b"\x00\xff"
_EXTENDED = b"\xff\xff"


def wrap(payload: bytes, *, extended: bool = False) -> bytes:
    """Put a payload into a PN53x frame, in the extended form if that is asked for or needed."""
    if not 0 < len(payload) <= MAX_PAYLOAD:
        raise FrameError(f"{len(payload)} bytes do not fit a PN53x frame")
    if extended or len(payload) > 0xFF:
        length = _EXTENDED + _summed(len(payload).to_bytes(2))
    else:
        length = _summed(bytes([len(payload)]))
    return b"\x00" + _START + length + _summed(payload) + b"\x00"


def unwrap(frame: bytes) -> bytes:
    """Return the payload of a PN53x information frame. Raises FrameError if it is damaged."""
    start, length = (8, frame[5:8]) if is_extended(frame) else (5, frame[3:5])
    size = int.from_bytes(length[:-1])
    if frame[1:3] != _START or sum(length) & 0xFF or not size or len(frame) != start + size + 2:
        raise FrameError("wrong length")
    if sum(frame[start:-1]) & 0xFF:
        raise FrameError("wrong checksum")
    return frame[start:-2]


def cut(frame: bytes, count: int) -> bytes:
    """Return a PN53x frame without the last `count` bytes of its payload and all that follows."""
    return frame[: -count - 2]


def is_extended(frame: bytes) -> bool:
    """Return whether a PN53x frame is in the extended form, whose length has two bytes."""
    return frame[3:5] == _EXTENDED


def _summed(data: bytes) -> bytes:
    return data + bytes([-sum(data) & 0xFF])


class Splitter:
    """Splits a byte stream into PN53x frames, valid or not, and drops the bytes between them.

    Preamble and postamble are optional on the wire, so a frame is complete at its checksum (DCS).
    Each frame is returned with both added.

    If the line drops a zero byte of the payload, the postamble (00) can pass for a valid checksum.
    So with `has_postamble`, a frame whose checksum is zero is complete only after one more byte.
    """

    def __init__(self, has_postamble: bool = False) -> None:
        self._has_postamble = has_postamble
        self._buffer = b""
        self._awaited_size = 0

    def feed(self, data: bytes) -> list[bytes]:
        """Take more bytes from the line, and return the PN53x frames that they complete."""
        frames: list[bytes] = []
        buffer = self._buffer = self._buffer + data
        if len(buffer) < self._awaited_size:
            return frames
        self._awaited_size = 0
        while (start := buffer.find(_START)) >= 0:
            buffer = buffer[start:]
            size = _frame_size(buffer)
            lacks_postamble = self._has_postamble and size == len(buffer) and buffer[-1] == 0
            if size is None or size > len(buffer) or lacks_postamble:
                self._buffer, self._awaited_size = buffer, size or 0
                return frames
            if size:
                frames.append(b"\x00" + buffer[:size] + b"\x00")
            buffer = buffer[size or 2 :]
        self._buffer = buffer[-1:]
        return frames


def _frame_size(buffer: bytes) -> int | None:
    """Return the size in bytes of the PN53x frame in a buffer, from start code to checksum.

    The result is 0 if no frame starts there, and None if too few bytes have arrived to tell.
    """
    if buffer[2:4] in (ACK[3:5], NACK[3:5]):
        return 4
    first, header = (4, 7) if buffer[2:4] == _EXTENDED else (2, 4)
    if len(buffer) < header:
        return None
    length = buffer[first:header]
    size = int.from_bytes(length[:-1])
    return header + size + 1 if sum(length) & 0xFF == 0 and 0 < size <= MAX_PAYLOAD else 0
