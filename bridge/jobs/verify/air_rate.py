"""Finding the highest bit rate on the air at which a module and a smart card lose no frames."""

from contextlib import suppress

from atr.card import ISO_DEP_KINDS
from bridge.jobs.verify.subject import Subject
from bridge.modules.air.air_rate import AirRate
from ifd.errors import CardGone, Refused, ReplyLost
from ifd.module import BASE_RATE, PresencePart

_CHECKS = 50
"""How many presence checks in a row must succeed for a bit rate to count as reliable."""


def advise_air_rate(subject: Subject) -> str:
    """Try bit rates above 106 kbit/s with a smart card, and return advice on setting --air-rate.

    The advice is empty for an RFID module that has only 106 kbit/s.
    """
    air, session, presence = subject.driver.air, subject.session, subject.driver.presence
    if air is None or presence is None:
        return ""
    is_smart_card = session and session.card.kind in ISO_DEP_KINDS
    higher = air.shared_with(session.card)[1:] if session and is_smart_card else []
    if not higher:
        return f"not tried; that takes a smart card with more than {BASE_RATE} kbit/s"
    best = next((rate for rate in reversed(higher) if _holds(subject, air, presence, rate)), None)
    air.wanted = min(air.highest, best or BASE_RATE)
    subject.tidy()
    if best is None:
        return f"{higher[0]} kbit/s loses frames, so leave --air-rate out"
    failed = f"{higher[-1]} kbit/s loses frames; " if best != higher[-1] else ""
    return f"{failed}{best} kbit/s lost none of {_CHECKS} frames, so you can use --air-rate {best}"


def _holds(subject: Subject, air: AirRate, presence: PresencePart, rate: int) -> bool:
    """Return whether a smart card answers 50 presence checks in a row at a bit rate in kbit/s."""
    subject.interrupt()
    subject.tidy()  # A frame that is lost at the last rate must not count against this one.
    air.wanted = rate
    with suppress(Refused, ReplyLost, CardGone):
        subject.active()
        for _ in range(_CHECKS):
            presence.check_presence()
        return air.present == air.wanted == rate
    return False
