"""The durations that `ifdbridge verify` measures on every kind of RFID module."""

from contextlib import suppress

from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import Needs, Subject
from bridge.jobs.verify.writing import scratch_block
from bridge.modules.driver import Driver
from bridge.wire.link import MEMORY_TIMEOUT, Link
from ifd.errors import Refused
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.trailer import Key, KeyType
from ifd.module import ClassicPart

_WRONG_KEY = Key(KeyType.A, bytes(6))
"""A key that a MIFARE Classic's sector refuses, if the factory key opens that sector."""


def shared_measurements(driver: Driver) -> tuple[Measurement, ...]:
    """Return the measurements that suit any RFID module, each with this driver's time-out.

    A chip that is driven through registers has no firmware to wait for, and so no such guess.
    """
    guess = MEMORY_TIMEOUT if isinstance(driver.link, Link) else None
    return (
        Measurement("A command that reaches no card", guess, _time_a_command),
        Measurement("Giving up on a silent card", guess, _time_a_silent_card),
        Measurement("Writing a Classic's block", guess, _time_a_write),
    )


def _time_a_command(subject: Subject) -> float:
    """Return the seconds of a round trip to the RFID module that involves no card."""
    return subject.time(subject.driver.ping)


def _time_a_silent_card(subject: Subject) -> float:
    """Return the seconds until the RFID module reports that a card has not answered.

    A MIFARE Classic stays silent after a wrong key, and does not count such tries.
    """
    block, classic = subject.open_block(), _classic_commands(subject)

    def try_the_wrong_key() -> None:
        with suppress(Refused):
            classic.authenticate(block, _WRONG_KEY)
            classic.read_block(block)  # Some modules try a key only with the first read.
            raise Needs("a Classic that refuses a wrong key")

    return subject.time(try_the_wrong_key, prepare=subject.active)


def _time_a_write(subject: Subject) -> float:
    """Return the seconds that it takes to write zeros to an empty block of a MIFARE Classic."""
    with scratch_block(subject) as (_, block):
        classic = _classic_commands(subject)
        return subject.time(lambda: classic.write_block(block, bytes(BLOCK_SIZE)))


def _classic_commands(subject: Subject) -> ClassicPart:
    """Return the driver's own MIFARE Classic commands, to which no read-back or retry is added."""
    if subject.driver.classic is None:
        raise Needs("a module that reads a Classic")
    return subject.driver.classic
