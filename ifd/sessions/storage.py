"""The writes to a storage card, each of which takes effect once or is reported truthfully.

One rule holds for every family. A write is done if the card confirms it, or shows the new content.
It is not done if the card shows the old content, says no itself, or has access, lock or protection
bits that forbid the write. Anything else is in doubt, however often the write has failed: a card
at the edge of the field can tear the same block at every try.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

from ifd.effort import EFFORT
from ifd.errors import Refused, ReplyLost, WriteInDoubt
from ifd.outcome import Change, Outcome
from ifd.sessions.protocol import Believe, Stay, T

LONGEST_RUN = 240.0
"""Seconds after which a write of many blocks begins no further block. Undoing it has as long."""
_ROUNDS_IN_A_WEAK_FIELD = 5
"""How many rounds of `EFFORT.refusals` failed reads prove a denial in a weak field.

With half of all frames lost, they all fail by chance once in 30 million.
"""


def commit(
    stay: Stay,
    write: Callable[[], object],
    inspect: Callable[[], Outcome],
    is_forbidden: Callable[[], bool] = lambda: False,
    idempotent: bool = True,
) -> None:
    """Write to a storage card with retries, so that the write takes effect once or raises.

    WriteInDoubt means that the card may have changed. Any other error means that it has not. After
    a try that the card does not confirm, `is_forbidden` checks whether the card's protection rules
    the write out, and `inspect` reads what the card holds. Only an `idempotent` write is repeated
    while its outcome is unknown. A forbidden write is repeated too, since a clone may ignore its
    access bits.
    """
    refusals, lost, uncertain, forbidden = 0, 0, False, False
    with Change() as change, stay.module.deadline:
        while refusals < _write_tries(stay, uncertain) and lost < EFFORT.lost_replies:
            stay.activate()
            try:
                change.send(partial(stay.attempt, write))
                return
            except Refused:
                refusals += 1
            except ReplyLost:
                lost += 1
            uncertain = uncertain or lost > 0 or stay.refusal_may_be_noise
            if change.outcome is Outcome.NOT_DONE:
                continue  # The card itself has said no.
            forbidden = forbidden or is_forbidden()
            outcome = Outcome.NOT_DONE if forbidden else inspect()
            if outcome is Outcome.DONE:
                return
            # The checks may have left the card idle. Confirm that it is still the same card.
            with suppress(Refused):
                stay.activate()
            change.outcome = outcome
            if outcome is Outcome.IN_DOUBT and not idempotent:
                break
        raise Refused


def _write_tries(stay: Stay, uncertain: bool) -> int:
    """Return how many tries a refused write to a card gets: more if frames may have been lost."""
    return EFFORT.refusals if uncertain else EFFORT.writes + stay.module.spare_tries


def read_unless_denied(stay: Stay, read: Callable[[], bytes]) -> bytes | None:
    """Return the result of a read from the card, or None if the card is shown to deny the read.

    That is shown when the card answers many activations, but never the read that follows each.
    """
    for _ in range(_ROUNDS_IN_A_WEAK_FIELD):
        with suppress(Refused):
            return stay.repeatable(read, Believe.AFTER_ALL_TRIES)
        if not stay.module.field_is_weak:
            break
    return None


def within_time_limit(stay: Stay, blocks: Iterable[T]) -> Iterator[T]:
    """Yield the blocks to be written to a card, while the whole write is within its time limit.

    Raises WriteInDoubt once `LONGEST_RUN` seconds have passed.
    """
    deadline = stay.clock.now() + LONGEST_RUN
    for block in blocks:
        if stay.clock.now() > deadline:
            raise WriteInDoubt(f"only a part was written in {LONGEST_RUN:g} s")
        yield block
