"""A port that plays recorded exchanges back, and fails on any other frame."""

from bridge.modules.driver import DriverOptions
from bridge.sim.virtual import VirtualClock


class Playback:
    baud, latency = 19200, 0

    def __init__(self, exchanges):
        self.left, self._reply = list(exchanges), b""

    def write(self, frame):
        expected, self._reply = self.left.pop(0)
        assert frame.hex(" ") == expected.hex(" ")

    def read(self, timeout):
        assert self._reply, "the driver did not take the recorded reply"
        reply, self._reply = self._reply, b""
        return reply


def played(driver, exchanges):
    return driver(Playback(exchanges), VirtualClock(), DriverOptions())
