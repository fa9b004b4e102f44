"""Measures the pauses that a serial RFID module needs before it hears the next command."""

from collections.abc import Callable

from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import Needs, Subject, needs
from bridge.modules.line_speed import SETTLING_TIME
from bridge.wire import command_gap
from bridge.wire.link import Link
from ifd.errors import LinkDown

_PAUSES = (0.0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
"""The pauses to try, in seconds. A measurement gives the first that is long enough."""
_TRIES_AT_THE_NEW_RATE = 10
"""How many test frames of 0.1 s outlast the longest of those pauses."""


def _shortest_pause(is_enough: Callable[[float], bool]) -> float:
    """Return the shortest pause, in seconds, after which the RFID module hears a command."""
    for pause in _PAUSES:
        if is_enough(pause):
            return pause
    raise Needs(f"a module that listens again within {_PAUSES[-1]:g} s")


def _is_heard_after(subject: Subject, pause: float) -> bool:
    """Wait `pause` seconds, and return whether the RFID module then answers one test frame."""
    link, clock = subject.link, subject.station.clock
    clock.sleep(pause)
    # The driver's own link would add any pause that it has learned.
    is_heard = Link(link.port, clock, link.framing).is_heard()
    clock.sleep(command_gap.PAUSE)
    return is_heard


def _time_the_gap(subject: Subject) -> float:
    """Return the seconds that the RFID module needs between its reply and the next command."""
    needs(subject.driver.serial_port, "the module on its UART")

    def is_enough(pause: float) -> bool:
        subject.interrupt()
        subject.driver.ping()
        return _is_heard_after(subject, pause)

    return _shortest_pause(is_enough)


def _time_a_change_of_rate(subject: Subject) -> float:
    """Return the seconds from the RFID module's confirming a new baud rate until it hears that.

    The module is set back to the rate that it had after each try.
    """
    driver, port = subject.driver, subject.driver.serial_port
    if port is None or not port.sets_baud:
        raise Needs("a UART whose rate can be set")
    present = port.baud
    other = next(rate for rate in (*driver.factory_rates, 57600) if rate != present)

    def is_enough(pause: float) -> bool:
        subject.interrupt()
        needs(driver.speed.request(other), f"a module that accepts {other} baud")
        port.baud = other
        is_heard = _is_heard_after(subject, pause)
        if not (is_heard or any(driver.link.is_heard() for _ in range(_TRIES_AT_THE_NEW_RATE))):
            port.baud = present  # The module has kept its old rate.
        if not driver.speed.move(port, present):
            raise LinkDown(f"the module does not return to {present} baud")
        return is_heard

    return _shortest_pause(is_enough)


AFTER_A_REPLY = Measurement("The pause that it needs after a reply", 0.0, _time_the_gap)
AFTER_A_NEW_RATE = Measurement(
    "The pause that it needs after a change of baud rate", SETTLING_TIME, _time_a_change_of_rate
)
