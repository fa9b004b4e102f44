"""The measurements of the PN532's durations that no document gives."""

from collections.abc import Callable
from functools import partial

from atr.card import Family
from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import Needs, Subject, needs
from bridge.modules.framing import pn53x
from bridge.modules.pn532 import status_pause
from bridge.modules.pn532.buses import Pn532Spi
from bridge.modules.pn532.chip import TARGET
from bridge.modules.pn532.driver import Pn532
from bridge.modules.pn532.listing import TRY_TIME
from bridge.modules.pn532.protocol import Command
from bridge.modules.pn532.status_pause import StatusPause
from bridge.wire.message import Request

ENDLESS_POLL = Request(Command.IN_AUTO_POLL, bytes.fromhex("FF 01 40"))
"""An InAutoPoll for a peer-to-peer target. There is none, so it keeps the PN532 busy."""
_PAUSES = (0.0, 0.001, 0.002, 0.005, 0.01, 0.02)
"""The pauses to try, in seconds."""
_RETRIES, _ROUNDS = 4, 2


class _FixedPause(StatusPause):
    """Keeps the pause between a PN532's SPI command and its status poll at the given seconds."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.seconds = seconds

    def choose(self, last_was_lost: bool) -> None:
        """Leave the pause as it is, even after a lost command."""


def _time_a_try(subject: Subject) -> float:
    """Return the seconds that each retry adds to a PN532's search which finds no type A card."""
    listing = subject.as_driver(Pn532).listing
    if listing.first(Family.A):
        subject.send(Command.IN_DESELECT, bytes([TARGET]))  # A halted card ignores the search.

    def search(retries: int) -> None:
        needs(not listing.first(Family.A, retries=retries), "one card that can be halted, or none")

    # The untimed first search also sets the chip's count of retries.
    few, many = (
        subject.time(partial(search, retries), prepare=partial(search, retries))
        for retries in (0, _RETRIES)
    )
    return max(many - few, 0) / _RETRIES


def _time_an_abort(subject: Subject) -> float:
    """Return the seconds that a PN532 needs from an abort to the next command.

    On I2C and SPI, they come on top of the pause that follows each transfer or frame.
    """
    link = subject.link

    def is_heard_after(pause: float) -> bool:
        link.probe(ENDLESS_POLL, 0.02)
        link.port.write(pn53x.ACK)
        subject.station.clock.sleep(pause)
        return link.is_heard()

    return _shortest_pause(is_heard_after)


def _time_the_status_pause(subject: Subject) -> float:
    """Return the seconds that a PN532 on SPI needs from a command to the first status poll."""
    port = subject.link.port
    if not isinstance(port, Pn532Spi):
        raise Needs("the module on SPI")
    own = port.status_pause

    def is_heard_with(pause: float) -> bool:
        port.status_pause = _FixedPause(pause)
        return subject.link.is_heard()

    try:
        return _shortest_pause(is_heard_with)
    finally:
        port.status_pause = own


def _shortest_pause(is_enough: Callable[[float], bool]) -> float:
    """Return the shortest of some pauses, in seconds, with which the PN532 answers each time."""
    for pause in _PAUSES:
        if all(is_enough(pause) for _ in range(_ROUNDS)):
            return pause
    raise Needs(f"a chip that needs {1000 * _PAUSES[-1]:g} ms at most")


DURATIONS = (
    Measurement("One try of a listing that finds no card", TRY_TIME, _time_a_try),
    Measurement("The pause that is needed after an abort", 0.0, _time_an_abort),
    Measurement(
        "The pause that is needed before a status poll", status_pause.SHORT, _time_the_status_pause
    ),
)
