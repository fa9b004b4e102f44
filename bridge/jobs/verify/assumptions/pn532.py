"""The trials of what the bridge assumes about the PN532."""

from atr.card import ISO_DEP_KINDS, Kind
from bridge.jobs.verify.assumptions.pn532_durations import DURATIONS, ENDLESS_POLL
from bridge.jobs.verify.assumptions.shared import NEW_RATE, bus_gives_sound_frames, probe
from bridge.jobs.verify.subject import Needs, Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.jobs.verify.writing import copies
from bridge.modules.air.type_a import cascaded
from bridge.modules.framing import pn53x
from bridge.modules.pn532.driver import Pn532
from bridge.modules.pn532.protocol import Command
from bridge.wire.message import Request
from bridge.wire.trace import Secrecy
from ifd.errors import Refused

_NTAG_I2C = 0x05


def _wakes_by_uid(subject: Subject) -> bool:
    """Return whether the PN532's InListPassiveTarget finds a halted card when given its UID."""
    uid = subject.storage_card().uid
    subject.link.exchange(Request(Command.IN_COMMUNICATE_THRU, b"\x50\x00"), Secrecy(2, 1))
    return uid in (subject.send(Command.IN_LIST_PASSIVE_TARGET, b"\x01\x00" + cascaded(uid)) or b"")


def _halts(subject: Subject) -> bool:
    """Return whether the PN532's InDeselect halts a memory card.

    The card counts as halted if the next InListPassiveTarget command does not find it.
    """
    uid = subject.storage_card().uid
    subject.send(Command.IN_DESELECT, "01")
    return uid not in (subject.send(Command.IN_LIST_PASSIVE_TARGET, "01 00") or b"")


def _answers_a_raw_request(subject: Subject) -> bool:
    """Return whether the PN532 hears a card answer a WUPA that is sent as a raw frame."""
    card = subject.storage_card()
    return bool(subject.as_driver(Pn532).listing.hears(card))


def _reads_topaz(subject: Subject) -> bool:
    """Return whether the PN532 reads a whole Topaz tag by a command that lacks the tag's UID."""
    uid = subject.of_kind("a Topaz, and --poll topaz", Kind.TOPAZ).uid
    read_all = Request(Command.IN_DATA_EXCHANGE, bytes.fromhex("01 00"))
    reply = subject.link.exchange(read_all).data
    return reply[:1] == b"\0" and uid in reply


def _resends(subject: Subject) -> bool:
    """Return whether the PN532 sends its last reply again when the host sends a NACK frame."""
    link = subject.link
    reply = link.exchange(Request(Command.GET_FIRMWARE_VERSION))
    return link.ask_again(Command.GET_FIRMWARE_VERSION) == reply


def _resends_nothing_while_busy(subject: Subject) -> bool:
    """Return whether the PN532 ignores a NACK frame while it is running a command."""
    link = subject.link
    link.exchange(Request(Command.GET_FIRMWARE_VERSION))
    link.probe(ENDLESS_POLL, 0.05)
    try:
        return link.ask_again(Command.GET_FIRMWARE_VERSION) is None
    finally:
        link.port.write(pn53x.ACK)


def _aborts(subject: Subject) -> bool:
    """Return whether the PN532 answers a new command while an endless poll is still running."""
    driver = subject.as_driver(Pn532)
    driver.link.probe(ENDLESS_POLL, 0.05)
    try:
        return driver.link.is_heard()
    finally:
        driver.link.port.write(pn53x.ACK)


def _keeps_block_numbers(subject: Subject) -> bool:
    """Return whether a smart card's APDUs through the PN532 still work between presence checks."""
    subject.of_kind("a smart card", *ISO_DEP_KINDS)
    answers = set()
    for _ in range(3):  # So that both ISO-DEP block numbers are tried.
        answers.add(probe(subject))
        subject.as_driver(Pn532).check_presence()
    return len(answers) == 1


def _selects_sectors(subject: Subject) -> bool:
    """Test that the PN532 can select and read sector 0 of an NTAG I2C tag.

    Returns True if it can. A failure raises the driver's exception.
    """
    subject.of_kind("an NTAG I2C", Kind.TYPE_2)
    driver = subject.as_driver(Pn532)
    try:
        needs(driver.ntag_command(b"\x60")[3:4] == bytes([_NTAG_I2C]), "an NTAG I2C")
    except Refused:
        raise Needs("an NTAG I2C") from None
    driver.select_sector(0)
    driver.read_pages(0)
    return True


ASSUMED = (
    Trial("`4A` with a UID wakes that card even if it is halted.", _wakes_by_uid),
    Trial("`44` halts a card that has not had RATS.", _halts),
    Trial("A card answers WUPA through `42`.", _answers_a_raw_request),
    Trial("`40` adds a Topaz's UID to its commands.", _reads_topaz),
    Trial("NACK brings the last reply again.", _resends),
    Trial("NACK brings no older reply while a command runs.", _resends_nothing_while_busy),
    Trial("A new command aborts one that is still waiting.", _aborts),
    Trial("R(NAK) through `42` leaves the chip's block numbering alone.", _keeps_block_numbers),
    Trial("Restore (`C2`) takes four bytes of data.", copies),
    Trial("The two packets of an NTAG's sector select arrive as raw frames.", _selects_sectors),
    Trial("On I2C and SPI, reading past the end of a frame does no harm.", bus_gives_sound_frames),
    NEW_RATE,
)
MEASURED = DURATIONS
