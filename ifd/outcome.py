"""Decides whether a command that can change a card is done, not done, or in doubt.

Every such command runs inside a `Change`. From the moment that it may have reached the card, any
failure comes out as in doubt, until the card has shown that it is unchanged. So outside a `Change`,
every other error means "not done", and each kind of command only has to report that.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import Self, TypeVar

from ifd.errors import (
    Declined,
    InDoubt,
    ReaderError,
    Refused,
    Unsupported,
    WriteInDoubt,
    WrongLength,
)

T = TypeVar("T")


class Outcome(Enum):
    """Whether a command that can change a card was done, was not done, or is in doubt."""

    DONE = auto()
    NOT_DONE = auto()
    IN_DOUBT = auto()


def shown_by(now: bytes | None, old: bytes | None, new: bytes) -> Outcome:
    """Return whether a card block's present content shows a write as done, not done or in doubt.

    None stands for a content that is not known. Content that differs from both the block's earlier
    bytes and the written bytes may come from an interrupted write.
    """
    if now is not None and now == old:
        return Outcome.NOT_DONE
    return Outcome.DONE if now == new else Outcome.IN_DOUBT


class Change:
    """A context manager that tracks whether a command may have changed the card.

    Once one may have, any error becomes an InDoubt error, which says that the result is unknown.
    Set `outcome` back to NOT_DONE only if the card itself shows that it is unchanged.
    """

    def __init__(self, doubt: type[InDoubt] = WriteInDoubt) -> None:
        self.outcome = Outcome.NOT_DONE
        self._doubt = doubt

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        reads_as_not_done = isinstance(error, ReaderError) and not isinstance(error, InDoubt)
        if reads_as_not_done and self.outcome is not Outcome.NOT_DONE:
            raise self._doubt from error

    def send(self, step: Callable[[], T]) -> T:
        """Call a function that sends the card a write or another change, and record the outcome.

        The change counts as done if the function returns.
        """
        earlier, self.outcome = self.outcome, Outcome.IN_DOUBT
        try:
            result = step()
        except (WrongLength, Unsupported, Declined):
            self.outcome = earlier  # The step never left the module, or the card has declined it.
            raise
        self.outcome = Outcome.DONE
        return result


def once(step: Callable[[], T], doubt: type[InDoubt], harmless: bool = False) -> T:
    """Send a card command that can be neither repeated nor checked, and return its result.

    Raises the error class `doubt` unless the card confirms the command, since the card may have run
    it and the answer may be lost. If `harmless` says that the command cannot change the card,
    silence raises Refused instead.
    """
    with Change(doubt) as change:
        try:
            return change.send(step)
        except Refused:
            if harmless:
                change.outcome = Outcome.NOT_DONE
            raise


def in_turn(changes: Iterable[Callable[[], object]]) -> None:
    """Make several changes to a card, in order.

    Raises WriteInDoubt if a change after the first one fails, since the card is then partly
    changed.
    """
    with Change() as whole:
        for change in changes:
            change()
            whole.outcome = Outcome.DONE
