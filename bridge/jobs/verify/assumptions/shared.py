"""Trials that several modules have in common."""

from collections.abc import Callable

from atr.card import ISO_DEP_KINDS
from bridge.jobs.verify.subject import Needs, Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.modules.speed import baud
from ifd.module import IsoDepModule
from ifd.sessions.iso_dep import PROBE, PROBE_TIMEOUT


def probe(subject: Subject) -> bytes:
    """A smart card's answer to an APDU that changes nothing."""
    if not isinstance(subject.driver, IsoDepModule):
        raise Needs("a module for smart cards")
    return subject.driver.exchange_apdu(PROBE, PROBE_TIMEOUT)


def leaves_the_card_alone(
    subject: Subject, action: Callable[[], object], request: Callable[[], object]
) -> bool:
    """A card that is still selected takes a request as its cue to go idle, and is silent."""
    if subject.active().card.kind in ISO_DEP_KINDS:
        action()
        return bool(probe(subject))
    subject.storage_card()
    action()
    return not request() and bool(request())


def bus_gives_sound_frames(subject: Subject) -> bool:
    needs(subject.driver.serial_port is None, "the module on a bus")
    return subject.driver.speed.holds()


def _changes_rate_in_time(subject: Subject) -> bool:
    driver, port = subject.driver, subject.driver.serial_port
    if port is None or not port.sets_baud:
        raise Needs("a UART whose rate can be set")
    present, clock = port.baud, subject.station.clock
    other = next(rate for rate in (*driver.factory_rates, 57600) if rate != present)
    in_time = driver.speed.request(other)
    port.baud = other
    clock.sleep(baud.SETTLING_TIME)
    in_time = in_time and driver.link.is_heard()
    if not (in_time or any(driver.link.is_heard() for _ in range(5))):
        port.baud = present  # It has not moved at all.
    return driver.speed.move(port, present) and in_time


NEW_RATE = Trial("A new baud rate is in force 5 ms after its reply.", _changes_rate_in_time)
