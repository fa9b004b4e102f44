"""The trials of what the bridge assumes about the eNetPad."""

from functools import partial

from atr.card import Kind
from bridge.jobs.verify.assumptions.pauses import AFTER_A_NEW_RATE, AFTER_A_REPLY
from bridge.jobs.verify.assumptions.shared import NEW_RATE, leaves_the_card_alone
from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import FACTORY_KEY, Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.modules.enetpad.driver import ENetPad
from bridge.modules.enetpad.protocol import AUTHENTICATION_FAILED, Command
from bridge.wire.message import Request
from bridge.wire.trace import Secrecy
from ifd.errors import Refused


def _passes_tag_commands(subject: Subject) -> bool:
    """Return whether the eNetPad module's data exchange command reaches an Ultralight or NTAG."""
    subject.of_kind("an Ultralight or an NTAG", Kind.TYPE_2)
    driver = subject.as_driver(ENetPad)
    try:
        return bool(driver.exchange_frame(bytes.fromhex("3C 00")))
    except Refused:
        subject.active()  # A tag without a signature has no counter that a read would raise.
        return bool(driver.exchange_frame(bytes.fromhex("30 00")))


def _finds_an_idle_card(subject: Subject) -> bool:
    """Return whether the eNetPad's T=CL polling finds a smart card that has been sent to idle."""
    needs(subject.steady_type_a("a smart card").claims_iso_dep, "a smart card")
    subject.power_cycle()
    subject.send(Command.SELECT_SINGLE_TAG)
    subject.send(Command.SELECT_SINGLE_TAG)
    return bool(subject.send(Command.TCL_POLLING, "01", timeout=2.0))


def _halts(subject: Subject) -> bool:
    """Return whether the eNetPad accepts its halt command for a card that has not had RATS."""
    subject.storage_card()
    return subject.send(Command.HALT) is not None


def _takes_ten_bytes(subject: Subject) -> bool:
    """Return whether the eNetPad accepts a ten-byte MIFARE Classic authentication command."""
    subject.classic()
    subject.active()
    request = Request(Command.AUTHENTICATION, bytes([FACTORY_KEY.type, 4]) + FACTORY_KEY.secret)
    return subject.link.exchange(request, Secrecy(2)).status in (0, AUTHENTICATION_FAILED)


def _gives_atqa_high_first(subject: Subject) -> bool:
    """Return whether the eNetPad's ATQA, read high byte first, fits the card's UID length."""
    card = subject.steady_type_a()
    atqa = card.atqa or 0
    # ISO 14443-3 puts both fields into the low byte. The UID size is 0, 1 or 2.
    anticollision_bits, uid_size = atqa & 0x1F, (atqa >> 6) & 3
    return anticollision_bits != 0 and uid_size == len(card.uid) // 3 - 1


def _marker_leaves_the_card_alone(subject: Subject) -> bool:
    """Return whether a selected card stays selected when the eNetPad is pinged."""
    select = partial(subject.send, Command.SELECT_SINGLE_TAG)
    return leaves_the_card_alone(subject, subject.driver.ping, select)


def _time_a_failed_select(subject: Subject) -> float:
    """Return the seconds that the eNetPad takes for a select that no card answers.

    A memory card that is already selected goes idle at a request, without answering it.
    """

    def select() -> None:
        needs(subject.send(Command.SELECT_SINGLE_TAG) is None, "a module that tries only once")

    return subject.time(select, prepare=subject.storage_card)


ASSUMED = (
    Trial("Data exchange (EC) passes a tag's commands on.", _passes_tag_commands),
    Trial("DE finds a smart card that D0 has sent to idle.", _finds_an_idle_card),
    Trial("D6 takes a card that has not had RATS.", _halts),
    Trial("Authenticate (D4) has length 0A, not the manual's 09.", _takes_ten_bytes),
    Trial("SENS_RES comes high byte first.", _gives_atqa_high_first),
    Trial(
        "Setting the baud rate that it has (28) does not disturb the card.",
        _marker_leaves_the_card_alone,
    ),
    NEW_RATE,
)
MEASURED = (
    AFTER_A_REPLY,
    AFTER_A_NEW_RATE,
    Measurement("A select (D0) that finds no card", None, _time_a_failed_select),
)
