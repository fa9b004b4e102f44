"""This file simulates the PN532's SPI port, which sends the least significant bit first."""

from bridge.sim.modules.bus_port import SURPLUS, Wiring
from bridge.sim.modules.pn532.chip import WAKE_ON_SPI
from bridge.sim.modules.pn532.port import NOT_READY, READY, Pn532Port
from bridge.sim.modules.pn532.times import START_TIME
from bridge.sim.pace import Pace
from bridge.sim.timing import too_soon

MAX_HERTZ = 5_000_000
# The chip wakes when selected for this many seconds. The usual time is just under a byte at 5 kHz,
# which is the shortest wake-up that any driver uses.
WAKE_TIME = START_TIME | {Pace.USUAL: 0.0015}

_WRITE, _STATUS, _READ = 0x01, 0x02, 0x03
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Pn532Spi(Pn532Port):
    """This simulated SPI port of the PN532 takes a write, a status poll or a read in each transfer.

    A status poll within `status_pause` seconds of a command aborts that command, which then gets
    neither ACK nor reply. At the longest pace, that time is at least 10 ms.
    """

    def __init__(self, line: Wiring, *, status_pause: float = 0.0) -> None:
        super().__init__(line)
        self._status_pause = status_pause

    def transfer(self, data: bytes, hertz: int, start: float, end: float) -> bytes:
        if not (self._present(start) and self._follows(len(data), hertz)):
            return b"\xff" * len(data)
        return self._operate(data.translate(_MIRRORED), start, end).translate(_MIRRORED)

    def _follows(self, size: int, hertz: int) -> bool:
        """Return whether the PN532 understands an SPI transfer of `size` bytes clocked at `hertz`.

        A long enough transfer wakes a sleeping chip, but is understood only if its first byte alone
        lasts for the wake-up time.
        """
        if self._asleep:
            wake_time = WAKE_TIME[self._chip.pace]
            if 8 * size / hertz >= wake_time:
                self._chip.wake(WAKE_ON_SPI)
            return not self._asleep and 8 / hertz >= wake_time
        return hertz <= MAX_HERTZ

    def _operate(self, data: bytes, start: float, end: float) -> bytes:
        """Carry out the PN532's SPI operation that the first byte names, and return the bytes it
        sends.
        """
        operation, size = data[0], len(data)
        if operation == _WRITE:
            if size > 1:
                self._receive(data[1:], end)
            return SURPLUS * size
        pause = max(self._status_pause, self._chip.pace.of_gap())
        if operation == _STATUS and too_soon(start, self._last_command, pause):
            self._chip.end_command()
            self._drop_answers()
        offer = self._ready(start)
        if operation == _STATUS:
            return SURPLUS + (READY if offer else NOT_READY) * (size - 1)
        if offer is None:
            return SURPLUS * size
        if operation != _READ:
            return offer.peek(1) * size
        # A resumed read sends its first byte during the operation byte.
        lead = b"" if offer.taken else READY
        piece = offer.peek(size - len(lead))
        offer.taken += len(piece)
        if offer.taken >= len(offer.data):
            self._offers.popleft()
        return lead + piece
