"""The trials of what the bridge assumes about the RC522, and the times that it guesses."""

from contextlib import suppress

from atr.card import ISO_DEP_KINDS
from bridge.jobs.verify.assumptions.shared import ACKNOWLEDGES, NESTS, NEW_RATE
from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import FACTORY_KEY, Needs, Subject
from bridge.jobs.verify.trial import Trial
from bridge.modules.air.frames import Silence
from bridge.modules.air.iso_dep import PRESENCE_WAIT
from bridge.modules.line_speed import SETTLING_TIME
from bridge.modules.rc522.chip import HOST_ALLOWANCE
from bridge.modules.rc522.driver import Rc522
from bridge.modules.rc522.registers import Reg
from ifd.effort import EFFORT
from ifd.errors import ReplyLost

_TIMED = 0.1
"""The time-out, in seconds, with which the chip's timer is tested."""
_BRIEF = 0.001
"""The time-out, in seconds, with which the delay of the chip's commands is measured."""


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


def _time_the_overrun(subject: Subject) -> float:
    """Return the seconds by which an unanswered frame on the RC522 outlasts the chip's timer."""
    chip = subject.as_driver(Rc522).link

    def send_in_vain() -> None:
        with suppress(Silence):
            chip.transceive(b"\x00\x00", _BRIEF)  # No idle card answers this.

    subject.power_cycle()
    return subject.time(send_in_vain) - _BRIEF


def _time_a_new_baud_rate(subject: Subject) -> float:
    """Return the seconds from a change of the RC522's baud rate to its first answer at the new one.

    A probe that is lost takes 40 ms, so the result is an upper limit. The old rate is restored.
    """
    driver, port, clock = subject.driver, subject.driver.serial_port, subject.station.clock
    if port is None or not port.sets_baud:
        raise Needs("a UART whose rate can be set")
    present = port.baud
    other = 38400 if present == 57600 else 57600
    driver.speed.request(other)
    port.baud, start = other, clock.now()
    while clock.now() < start + EFFORT.silence:
        if driver.link.is_heard():
            waited = clock.now() - start
            driver.speed.move(port, present)
            return waited
    port.baud = present  # The chip has kept its old rate.
    raise Needs("a chip that changes its baud rate")


def _time_a_presence_check(subject: Subject) -> float:
    """Return the seconds that a smart card takes to answer the R(NAK) that checks its presence."""
    what, presence = "a smart card that answers R(NAK)", subject.driver.presence
    if subject.of_kind(what, *ISO_DEP_KINDS).ignores_r_nak or presence is None:
        raise Needs(what)
    return subject.time(presence.check_presence)


ASSUMED = (
    Trial("Its settings read back as they were written.", _keeps_settings),
    Trial("An authentication takes its bytes out of the FIFO.", _empties_the_fifo),
    Trial("Its timer ticks as the data sheet says.", _keeps_time),
    NESTS,
    ACKNOWLEDGES,
    NEW_RATE,
)
MEASURED = (
    Measurement("A frame, beyond the chip's timer", HOST_ALLOWANCE, _time_the_overrun),
    Measurement("A new baud rate, at most", SETTLING_TIME, _time_a_new_baud_rate),
    Measurement("A smart card's answer to R(NAK)", PRESENCE_WAIT, _time_a_presence_check),
)
