"""Finding the receiver gain at which a module hears a card best."""

from contextlib import suppress

from atr.card import Family
from bridge.jobs.verify.subject import Subject
from bridge.modules.cards.gain import GAINS
from ifd.errors import ReplyLost

_POLLS, _GOOD_ENOUGH = 10, 9
"""How often a card is polled at each gain, and how many answers make other gains not worth trying.
"""


def advise_gain(subject: Subject) -> str:
    """Return advice on how reliably a card answers at the RFID module's receiver gain.

    The advice names any better gain. It is empty for a module whose gain cannot be set.
    """
    driver = subject.driver
    present = driver.gain
    if not present:
        return ""
    card = subject.session.card if subject.session else None
    if card and (card.family is not Family.A or card.claims_random_uid):
        return f"{present} dB; to try others, use a type A card that is no phone"
    heard = {present: _times_heard(subject, present)}
    if heard[present] < _GOOD_ENOUGH:
        heard |= {gain: _times_heard(subject, gain) for gain in GAINS if gain != present}
        driver.set_gain(present)
    subject.tidy()
    # In a tie the highest gain wins: it leaves the most margin for a card further away.
    best = max(heard, key=lambda gain: (heard[gain], gain))
    text = f"{present} dB, at which a card answers {heard[present]} of {_POLLS} times"
    if heard[best] > heard[present] + 1:
        text += f"; at {best} dB {heard[best]} times, so use --gain {best}"
    return text


def _times_heard(subject: Subject, gain: int) -> int:
    """Set the receiver's gain in dB, and return how many of ten polls a type A card answers."""
    subject.driver.set_gain(gain)
    heard = 0
    for _ in range(_POLLS):
        subject.interrupt()
        with suppress(ReplyLost):
            subject.power_cycle()
            if subject.driver.finder.look(Family.A) is not None:
                heard += 1
    return heard
