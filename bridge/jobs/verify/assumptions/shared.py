"""The trials, and the parts of trials, that several modules have in common."""

from collections.abc import Callable
from functools import partial

from atr.card import ISO_DEP_KINDS, Kind
from bridge.jobs.verify.subject import FACTORY_KEY, Needs, Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.jobs.verify.writing import scratch_block
from bridge.modules import line_speed
from bridge.modules.air.frames import ACK
from bridge.modules.air.mifare import WRITE_TIMEOUT
from bridge.modules.front_end_driver import FrontEndDriver
from ifd.errors import Refused
from ifd.formats.crc import with_crc
from ifd.formats.geometry import BLOCK_SIZE, trailer_of
from ifd.formats.opcodes import Mifare
from ifd.formats.type2 import NtagCommand
from ifd.sessions.iso_dep import PROBE, PROBE_TIMEOUT


def probe(subject: Subject) -> bytes:
    """Send the active smart card an APDU that changes nothing, and return the card's answer."""
    if subject.driver.iso_dep is None:
        raise Needs("a module for smart cards")
    return subject.driver.iso_dep.exchange_apdu(PROBE, PROBE_TIMEOUT)


def leaves_the_card_alone(
    subject: Subject, action: Callable[[], object], request: Callable[[], object]
) -> bool:
    """Return whether a selected card is still selected after a module command, `action`, has run.

    A smart card shows that by answering an APDU. A memory card that is still selected goes idle
    without answering the next `request` (ISO 14443-3). A module that repeats its requests hides
    that silence, so there the card gets a command that only a selected card answers.
    """
    if subject.active().card.kind in ISO_DEP_KINDS:
        action()
        return bool(probe(subject))
    subject.storage_card()
    question = _command_for_a_selected_card(subject) if request() else None
    subject.active()
    action()
    if question:
        return bool(question())
    return not request() and bool(request())


def _command_for_a_selected_card(subject: Subject) -> Callable[[], bytes]:
    """Return a function that sends a memory card a read command, to see if it is still selected.

    An idle card would not answer that command.
    """
    if subject.active().card.kind is Kind.TYPE_2:
        return _tag_command(subject)
    block, classic = subject.open_block(), subject.driver.classic
    if classic is None:
        raise Needs("a module for Classics")

    def read_trailer() -> bytes:
        classic.authenticate(block, FACTORY_KEY)
        return classic.read_block(trailer_of(block))

    return read_trailer


def _tag_command(subject: Subject) -> Callable[[], bytes]:
    """Return a function that reads from an Ultralight or NTAG without adding to its NFC counter."""
    ntag, type2 = subject.driver.ntag, subject.driver.type2
    if ntag is None or type2 is None:
        raise Needs("a module for tags")
    read_signature = partial(ntag.ntag_command, bytes([NtagCommand.READ_SIG, 0x00]))
    try:
        read_signature()
    except Refused:
        # A tag without a signature has no counter that a read would raise.
        return partial(type2.read_pages, 0)
    return read_signature


def bus_gives_sound_frames(subject: Subject) -> bool:
    """Return whether an RFID module on I2C or SPI exchanges test data with the host undamaged."""
    needs(subject.driver.serial_port is None, "the module on a bus")
    return subject.driver.speed.holds()


def _changes_rate_in_time(subject: Subject) -> bool:
    """Return whether a module answers at a new baud rate 5 ms after confirming the change.

    The module is then set back to the rate that it had.
    """
    driver, port = subject.driver, subject.driver.serial_port
    if port is None or not port.sets_baud:
        raise Needs("a UART whose rate can be set")
    present, clock = port.baud, subject.station.clock
    other = next(rate for rate in (*driver.factory_rates, 57600) if rate != present)
    in_time = driver.speed.request(other)
    port.baud = other
    clock.sleep(line_speed.SETTLING_TIME)
    in_time = in_time and driver.link.is_heard()
    if not (in_time or any(driver.link.is_heard() for _ in range(5))):
        port.baud = present  # The module has kept its old rate.
    return driver.speed.move(port, present) and in_time


def _nests(subject: Subject) -> bool:
    """Authenticate to a MIFARE Classic twice in a row, and return True unless that raises."""
    block = subject.open_block()
    for _ in range(2):
        subject.as_driver(FrontEndDriver).authenticate(block, FACTORY_KEY)
    return True


def _acknowledges(subject: Subject) -> bool:
    """Return whether an NFC chip such as the RC522 reports both ACKs of a MIFARE Classic write.

    The card sends one ACK for the write command, and another for the data.
    """
    with scratch_block(subject) as (_, block):
        chip = subject.as_driver(FrontEndDriver).link
        steps = bytes([Mifare.WRITE, block]), bytes(BLOCK_SIZE)
        return all(chip.transceive(with_crc(each), WRITE_TIMEOUT).data == ACK for each in steps)


NESTS = Trial("A second authentication works while the first is in force.", _nests)
ACKNOWLEDGES = Trial("A card's ACK arrives as the byte 0A.", _acknowledges, repeatable=False)
NEW_RATE = Trial("A new baud rate is in force 5 ms after its reply.", _changes_rate_in_time)
