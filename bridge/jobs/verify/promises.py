"""The trials of the bridge's promises, as far as one card on a real module can show them."""

import secrets

from bridge.jobs.verify.subject import FACTORY_KEY, Subject, needs
from bridge.jobs.verify.trial import Trial
from ifd.formats.trailer import Key, KeyType

_REST = 2.0
"""For how many seconds a resting card is watched for false removals."""
_TIME_TO_MOVE_THE_CARD = 8.0
"""How many seconds the user has to take the card off, and again to put it back."""


def _rests(subject: Subject) -> bool:
    """Return whether a card that lies still for two seconds is never reported as removed."""
    session = subject.active()
    return not subject.rest(_REST, lambda: subject.station.reader.session is not session)


def _wrong_key_costs_nothing(subject: Subject) -> bool:
    """Return whether a MIFARE Classic refuses a wrong key, and then accepts the right one."""
    block = subject.open_block()
    wrong = Key(KeyType.A, b"\x00" + secrets.token_bytes(5))
    return not subject.opens(block, wrong) and subject.opens(block, FACTORY_KEY)


def _raised_rate_holds(subject: Subject) -> bool:
    """Return whether an RFID module's UART works at the higher baud rate that ifdbridge has set."""
    port = subject.driver.serial_port
    needs(port and port.sets_baud and subject.driver.baud_codes, "a UART whose rate can be set")
    return not subject.station.has_fallen_back and subject.driver.speed.holds()


def _sees_the_card_move(subject: Subject) -> bool:
    """Ask the user to take the card off and put it back, and return whether both were detected."""
    needs(subject.ask, "a terminal")
    session, reader = subject.active(), subject.station.reader
    for request, done in [
        ("Take the card off.", lambda: session.gone),
        ("Put it back.", lambda: reader.session is not None),
    ]:
        if subject.ask:
            subject.ask(request)
        if not subject.rest(_TIME_TO_MOVE_THE_CARD, done):
            return False
    subject.session = reader.session
    return subject.card.uid == session.card.uid or session.card.claims_random_uid


CARD_IS_FOUND = Trial("A card is found.", lambda subject: subject.session is not None)
PROMISES = (
    Trial("The card rests without events.", _rests, repeatable=False),
    Trial("A wrong key costs nothing.", _wrong_key_costs_nothing),
    Trial("The raised baud rate holds.", _raised_rate_holds),
)
CARD_MOVES = Trial("A removal and an insertion are seen.", _sees_the_card_move, repeatable=False)
