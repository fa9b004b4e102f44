"""Done, not done, or in doubt: the one place that decides it, for all that can change a card.

Every such command runs inside a `Change`. From the moment that it may have reached the card, any
failure comes out as in doubt, until the card has shown that it is unchanged. So outside a `Change`,
every other error means "not done", and each way in only has to spell that.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import Self, TypeVar

from ifd.errors import InDoubt, ReaderError, Refused, Unsupported, WriteInDoubt, WrongLength

T = TypeVar("T")


class Outcome(Enum):
    DONE = auto()
    NOT_DONE = auto()
    IN_DOUBT = auto()
    UNPROVED = auto()
    """The card shows nothing, but would take this write again. It is in doubt, until the card has
    refused every try."""


class Change:
    """Set `outcome` to NOT_DONE only on the card's own evidence."""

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
        """Carry out a step whose success is the card's confirmation."""
        earlier, self.outcome = self.outcome, Outcome.IN_DOUBT
        try:
            result = step()
        except (WrongLength, Unsupported):
            self.outcome = earlier  # It never left the module.
            raise
        self.outcome = Outcome.DONE
        return result


def once(step: Callable[[], T], doubt: type[InDoubt], harmless: bool = False) -> T:
    """Send what can be neither repeated nor checked. Raises `doubt` unless it is confirmed.

    Only a `harmless` frame can be refused: a module cannot tell a refusal from a lost answer.
    """
    with Change(doubt) as change:
        try:
            return change.send(step)
        except Refused:
            if harmless:
                change.outcome = Outcome.NOT_DONE
            raise


def in_turn(changes: Iterable[Callable[[], object]]) -> None:
    """Make several changes as one. Raises WriteInDoubt if any but the first fails."""
    with Change() as whole:
        for change in changes:
            change()
            whole.outcome = Outcome.DONE
