"""The trials of what the bridge assumes about the PN5180."""

from contextlib import suppress

from atr.card import Family
from bridge.jobs.verify.assumptions.shared import ACKNOWLEDGES, NESTS, bus_gives_sound_frames
from bridge.jobs.verify.subject import Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.modules.air.frames import Silence
from bridge.modules.pn5180.driver import Pn5180

_TIMED = 0.1
"""The time-out, in seconds, with which the chip's timer is tested."""


def _follows_busy(subject: Subject) -> bool:
    """Return whether the driver has found the PN5180's BUSY line to work, and relies on it."""
    driver = subject.as_driver(Pn5180)
    needs(driver.wire.is_busy, "--busy-pin")
    return driver.link.host.follows_busy


def _switches_the_field(subject: Subject) -> bool:
    """Return whether the PN5180 confirms switching its RF field off, and then on."""
    chip = subject.as_driver(Pn5180).link
    subject.power_cycle()
    return chip.set_field(False) and chip.set_field(True)


def _keeps_time(subject: Subject) -> bool:
    """Return whether the PN5180's timer ends an unanswered frame within twice its time-out."""
    subject.power_cycle()
    chip, clock = subject.as_driver(Pn5180).link, subject.station.clock
    chip.family, chip.has_timed_silence = Family.A, False
    start = clock.now()
    with suppress(Silence):
        chip.transceive(b"\x00\x00", _TIMED)  # No idle card answers this frame.
    return chip.has_timed_silence and clock.now() - start < 2 * _TIMED


ASSUMED = (
    Trial("Its reply is ready when BUSY falls, or after 1 ms.", bus_gives_sound_frames),
    Trial("BUSY is high during a soft reset.", _follows_busy),
    Trial("Switching the field sets its flag.", _switches_the_field),
    Trial("Its timer ticks as the data sheet says.", _keeps_time),
    NESTS,
    ACKNOWLEDGES,
)
