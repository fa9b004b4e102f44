"""The trials of what the bridge assumes about the M102GPC."""

from functools import partial

from atr.card import SAK_ISO_DEP, Kind
from bridge.jobs.verify.assumptions.pauses import AFTER_A_NEW_RATE, AFTER_A_REPLY
from bridge.jobs.verify.assumptions.shared import NEW_RATE, leaves_the_card_alone
from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.modules.m102.driver import M102
from bridge.modules.m102.protocol import IDLE_ONLY, WAKE_ALL, Command
from bridge.modules.m102.sam import RESET_TIMEOUT

_LONGEST_APDU = 1017


def _request(subject: Subject, which: bytes = WAKE_ALL) -> bytes | None:
    return subject.send(Command.REQUEST, which)


def _capacity_shows_rats(subject: Subject) -> bool:
    """Return whether the M102GPC's select reports the SAK's ISO 14443-4 bit for a smart card."""
    what = "a smart card whose UID select (48) takes"
    uid = subject.steady_type_a(what).uid
    subject.power_cycle()
    needs(subject.send(Command.TYPEA_RST, WAKE_ALL), what)
    subject.power_cycle()
    _request(subject)
    needs(subject.send(Command.ANTICOLL, "04"), what)
    capacity = subject.send(Command.SELECT, uid)
    needs(capacity, what)
    return bool(capacity and capacity[0] & SAK_ISO_DEP)


def _selects_any_long_uid(subject: Subject) -> bool:
    """Return whether the M102GPC's Ultralight select works on a card with a seven-byte UID."""
    needs(len(subject.steady_type_a().uid) == 7, "a card with a UID of seven bytes")
    subject.power_cycle()
    _request(subject)
    return subject.send(Command.UL_SELECT) is not None


def _leaves_halted_cards(subject: Subject) -> bool:
    """Return whether a card that the M102GPC has halted ignores REQA and answers WUPA."""
    subject.storage_card()
    subject.send(Command.HALT)
    return not _request(subject, IDLE_ONLY) and bool(_request(subject))


def _takes_long_apdus(subject: Subject) -> bool:
    """Return whether the M102GPC gets a smart card's answer to an APDU of 1017 bytes."""
    driver = subject.as_driver(M102)
    needs(driver.max_apdu >= _LONGEST_APDU, "firmware with the two-byte length")
    subject.of_kind("a smart card", Kind.ISO_DEP_A)
    size = _LONGEST_APDU - 7
    get_data = bytes.fromhex("00 CA 00 00 00") + size.to_bytes(2) + bytes(size)
    return bool(driver.exchange_apdu(get_data, 2.0))


def _leave_the_card_alone(subject: Subject, *commands: tuple[int, str]) -> bool:
    """Return whether a selected card stays selected while the M102GPC runs the given commands."""
    return leaves_the_card_alone(
        subject, lambda: [subject.send(*each) for each in commands], partial(_request, subject)
    )


def _time_a_sam_reset(subject: Subject) -> float:
    """Return the seconds that the M102GPC takes to reset its SAM, or to find the slot empty."""
    return subject.time(lambda: subject.send(Command.SAM_RST_2, "00", timeout=RESET_TIMEOUT))


ASSUMED = (
    Trial("Select (48) has bit 20 set for a card that takes RATS.", _capacity_shows_rats),
    Trial("Command 33 selects any card with a UID of seven bytes.", _selects_any_long_uid),
    Trial("A halted card answers request 52, but not 26.", _leaves_halted_cards),
    Trial("Firmware with the two-byte length takes APDUs of 1017 bytes.", _takes_long_apdus),
    Trial(
        "Turning on an antenna that is on does not disturb the card.",
        lambda subject: _leave_the_card_alone(
            subject, (Command.INIT_TYPE, "41"), (Command.ANTENNA_STA, "01")
        ),
    ),
    Trial(
        "Asking for the model (16) or the address (14) does not disturb the card.",
        lambda subject: _leave_the_card_alone(
            subject, (Command.GET_MODEL, ""), (Command.GET_DEVICE_NUMBER, "")
        ),
    ),
    NEW_RATE,
)
MEASURED = (
    AFTER_A_REPLY,
    AFTER_A_NEW_RATE,
    Measurement("A reset (19) of the SAM or its empty slot", RESET_TIMEOUT, _time_a_sam_reset),
)
