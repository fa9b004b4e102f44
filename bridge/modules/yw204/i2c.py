"""Talks to the YW-204 on I2C, where its frames have no delimiters and no escapes.

Its manual says neither how it shows that it is busy, nor whether a reply can be read in parts or
twice. So each poll reads as much as the reply can be, and only a sound frame counts.
"""

from bridge.wire.bus import I2cDevice
from bridge.wire.polled import PolledPort
from ifd.module import Clock

ADDRESS = 0x50

_BUSY = (0x00, 0xFF)


class Yw204I2c(PolledPort):
    """A port that exchanges frames with a YW-204 on I2C, by polling the module for each reply."""

    empty_frame, longest_frame = 4, 255
    repeats_replies = False
    """Whether the module returns its last reply again at every read.

    Two equal replies can then be told apart only by another command between them.
    """

    def __init__(self, device: I2cDevice, clock: Clock) -> None:
        super().__init__(device.name, clock)
        self._device = device
        self._last = b""
        self._filler = b""

    def learn(self) -> bool:
        """Find out and return whether the YW-204 on I2C lets its last reply be read again.

        Call it just after a reply has been read.
        """
        self.repeats_replies = any(self._read() == self._last for _ in range(3))
        return self.repeats_replies

    def _send(self, frame: bytes) -> bool:
        return self._device.write(frame)

    def _fetch(self) -> bytes:
        frame = self._read()
        if not frame or (self.repeats_replies and frame == self._last):
            return b""
        self._last = frame
        return frame

    def _read(self) -> bytes:
        data = self._device.read(self._longest_reply)
        # A length of FF is a real one if a command follows it.
        if not data or (data[0] in _BUSY and data[1] in _BUSY):
            return b""
        frame, surplus = data[: data[0]], data[data[0] :]
        if not self._last and len(set(surplus)) == 1:
            self._filler = surplus[:1]
        # A damaged length passes the checksum once in 256 times, but leaves data in the surplus.
        return data if self._filler and surplus.strip(self._filler) else frame
