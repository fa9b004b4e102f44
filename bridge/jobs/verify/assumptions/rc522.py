"""The trials of what the bridge assumes about the RC522."""

from bridge.jobs.verify.assumptions.shared import ACKNOWLEDGES, NESTS, NEW_RATE
from bridge.jobs.verify.subject import FACTORY_KEY, Subject
from bridge.jobs.verify.trial import Trial
from bridge.modules.air.frames import Silence
from bridge.modules.rc522.driver import Rc522
from bridge.modules.rc522.registers import Reg
from ifd.errors import ReplyLost

_TIMED = 0.1
"""The time-out, in seconds, with which the chip's timer is tested."""


def _keeps_settings(subject: Subject) -> bool:
    """Return whether the RC522's configuration registers read back as the driver wrote them."""
    chip = subject.as_driver(Rc522).link
    settings = {at: value for at, value in chip.settings.items() if at != Reg.COLL}
    return chip.access([], bytes(settings)) == bytes(settings.values())


def _empties_the_fifo(subject: Subject) -> bool:
    """Return whether the RC522's FIFO is empty after a MIFARE Classic authentication."""
    driver = subject.as_driver(Rc522)
    driver.authenticate(subject.open_block(), FACTORY_KEY)
    return driver.link.access([], bytes([Reg.FIFO_LEVEL])) == b"\0"


def _keeps_time(subject: Subject) -> bool:
    """Return whether the RC522's timer waits at least 80% of its time-out for a silent card."""
    subject.power_cycle()
    start = subject.station.clock.now()
    try:
        subject.as_driver(Rc522).link.transceive(b"\x00\x00", _TIMED)  # No idle card answers this.
    except Silence:
        return subject.station.clock.now() - start > 0.8 * _TIMED
    except ReplyLost:
        return False
    return False


ASSUMED = (
    Trial("Its settings read back as they were written.", _keeps_settings),
    Trial("An authentication takes its bytes out of the FIFO.", _empties_the_fifo),
    Trial("Its timer ticks as the data sheet says.", _keeps_time),
    NESTS,
    ACKNOWLEDGES,
    NEW_RATE,
)
