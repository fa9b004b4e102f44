"""This file connects a host to a simulated module in virtual time, where waiting costs nothing."""

import math

from bridge.sim.line import Line


class VirtualClock:
    """This clock counts simulated seconds from 0, and sleeping moves it forward with no
    real wait.
    """

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self.advance_to(self._now + seconds)

    def advance_to(self, moment: float) -> None:
        self._now = max(self._now, moment)


class VirtualPort:
    """This stand-in for a serial port talks to a simulated module in virtual time.

    It opens at the module's present baud rate.
    """

    name = "virtual"
    sets_baud = True
    latency = 0.0
    descriptor: int | None = None
    max_baud = math.inf
    """The port ignores a request for a baud rate above this one, as many adapters do."""

    def __init__(self, line: Line, clock: VirtualClock) -> None:
        self.line = line
        self.clock = clock
        line.module.field.clock = clock.now
        self.closed = False
        self._baud = line.module.baud
        self._received = b""

    @property
    def baud(self) -> int:
        return self._baud

    @baud.setter
    def baud(self, baud: int) -> None:
        # What came in at the old rate stays readable.
        self._collect()
        self._baud = baud if baud <= self.max_baud else self._baud

    def write(self, data: bytes) -> None:
        self._require_open()
        self.line.send(data, self._baud, self.clock.now())

    def read(self, timeout: float) -> bytes:
        """Return the bytes that the simulated module has sent, waiting in virtual time if none have
        come.

        The result is empty if nothing arrives within `timeout` seconds.
        """
        self._require_open()
        deadline = self.clock.now() + timeout
        self._collect()
        while not self._received:
            arrival = self.line.next_arrival()
            if arrival is None or arrival > deadline:
                self.clock.advance_to(deadline)
                break
            self.clock.advance_to(arrival)
            self._collect()
        data, self._received = self._received, b""
        return data

    def close(self) -> None:
        self.closed = True

    def _collect(self) -> None:
        self._received += self.line.receive(self._baud, self.clock.now())

    def _require_open(self) -> None:
        if self.closed:
            raise OSError("the port is closed")
