"""The trials of what the bridge assumes about the YW-204."""

from functools import partial

from atr.card import Kind
from bridge.jobs.verify.assumptions.pauses import AFTER_A_REPLY
from bridge.jobs.verify.assumptions.shared import (
    bus_gives_sound_frames,
    leaves_the_card_alone,
    probe,
)
from bridge.jobs.verify.subject import FACTORY_KEY, Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.modules.yw204.driver import Yw204
from bridge.modules.yw204.protocol import IDLE_ONLY, WAKE_ALL, Command
from ifd.errors import Refused

_LAST_UID_BYTE = {Kind.ISO15693: 0xE0, Kind.SR: 0xD0}


def _activates_type_b(subject: Subject) -> bool:
    """Return whether a type B smart card answers an APDU after the YW-204 has activated it."""
    if subject.as_driver(Yw204).is_sibling:
        return False
    subject.of_kind("a type B card", Kind.ISO_DEP_B)
    return bool(probe(subject))


def _keeps_uid_order(subject: Subject) -> bool:
    """Return whether the YW-204 gives an ISO 15693 or SR512 UID with its fixed top byte last."""
    needs(subject.card.kind in _LAST_UID_BYTE, "an ISO 15693 tag or an SR512")
    return subject.card.uid[-1] == _LAST_UID_BYTE[subject.card.kind]


def _counts_from_one(subject: Subject) -> bool:
    """Return whether the YW-204 gives exactly four bytes when asked for one ISO 15693 block."""
    uid = subject.of_kind("an ISO 15693 tag", Kind.ISO15693).uid
    addressed, first_and_count = b"\x02", b"\x00\x01"
    reply = subject.send(Command.READ_MULTIPLE_BLOCKS, addressed + uid + first_and_count)
    return len(reply or b"") == 4


def _refuses_bare_rats(subject: Subject) -> bool:
    """Return whether the YW-204's RATS command fails while no card is selected."""
    subject.power_cycle()
    return subject.send(Command.TYPE_A_RESET) is None


def _seeks_no_card(subject: Subject) -> bool:
    """Return whether the YW-204 fails to read a MIFARE Classic that has not been selected first."""
    block, driver = subject.open_block(), subject.as_driver(Yw204)
    subject.power_cycle()
    driver.authenticate(block, FACTORY_KEY)
    try:
        driver.read_block(block + 3)
    except Refused:
        return True
    return False


def _markers_leave_the_card_alone(subject: Subject) -> bool:
    """Return whether a card stays selected while the host resynchronises with the YW-204 module.

    To resynchronise, the host sends two commands with recognisable replies. Whatever arrives before
    those is a late reply to an earlier command.
    """
    link, markers = subject.link, subject.link.framing.markers()
    request = partial(subject.send, Command.REQUEST_CARD, WAKE_ALL)
    return leaves_the_card_alone(
        subject, lambda: [link.exchange(each) for each in markers], request
    )


def _gives_whole_uids(subject: Subject) -> bool:
    """Return whether the YW-204 reports all seven bytes of a long UID."""
    if subject.as_driver(Yw204).whole_uids.holds is False:
        return False  # The driver has already met a truncated UID, and ignores that card.
    needs(len(subject.steady_type_a().uid) > 4, "a card with a UID of seven bytes")
    return True


def _leaves_halted_cards(subject: Subject) -> bool:
    """Return whether a halted card ignores the YW-204's request for idle cards only."""
    uid = subject.storage_card().uid
    subject.send(Command.HALT)
    return subject.send(Command.REQUEST_CARD, IDLE_ONLY) != uid


ASSUMED = (
    Trial("Type B activation (1D) returns the ATQB, and has sent ATTRIB.", _activates_type_b),
    Trial("ISO 15693 and SR512 UIDs come in their order on the air.", _keeps_uid_order),
    Trial("ISO 15693 block counts start at 1, and replies lack the flags.", _counts_from_one),
    Trial("A bare 1B fails while no card is selected, also on a YW-201.", _refuses_bare_rats),
    Trial("A card command does not look for a card by itself.", _seeks_no_card),
    Trial(
        "Neither reading the EEPROM (03) nor turning on an antenna that is on disturbs the card.",
        _markers_leave_the_card_alone,
    ),
    Trial("A UID of seven bytes arrives whole.", _gives_whole_uids),
    Trial("Request 01 leaves a halted card alone.", _leaves_halted_cards),
    Trial("On I2C, reading past the end of a frame does no harm.", bus_gives_sound_frames),
)
MEASURED = (AFTER_A_REPLY,)
