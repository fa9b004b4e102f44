"""This file simulates a firmware's repeated tries to find a card, each made when its time comes."""

from collections.abc import Callable

from bridge.sim.modules.field import Field
from bridge.sim.modules.pending import Wait

# After this many equal failures, further tries fail too: a request wakes some cards and sends the
# others to idle, so their states soon repeat.
_TRIES_TO_SETTLE = 4


class Search:
    """This class simulates a reader firmware's polling loop, which keeps trying to activate a card.

    The loop begins at the simulated RF field's present time. A failed attempt takes `each` seconds,
    or the air time of its frames if that is longer. Attempts that are sure to fail as the earlier
    ones did are counted but not run.
    """

    def __init__(
        self, field: Field, attempt: Callable[[], bytes | None], tries: float, each: float
    ) -> None:
        self._field, self._attempt, self._left, self._each = field, attempt, tries, each
        self._start = self._next = field.now
        self._arrivals, self._same_failures = field.arrivals, 0
        self._waits: tuple[Wait, ...] = ()
        self._stopped = False
        self.found: bytes | None = None

    @property
    def elapsed(self) -> float:
        """Return the seconds from a simulated card search's start to the end of its latest poll.

        A poll that is still in progress counts in full.
        """
        return self._next - self._start

    def advance(self, now: float) -> None:
        """Run the polls of a simulated reader's card search that begin by the time `now`.

        Call this before any card is moved, so that earlier polls see the field as it was.
        """
        if any(wait.cut is not None for wait in self._waits):
            # The card has left before the try was over.
            self.found, self._waits = None, ()
        while self._left > 0 and self._next <= now and not (self.found or self._stopped):
            if self._is_settled():
                tries = min(self._left, (now - self._next) // self._each + 1)
                self._left, self._next = self._left - tries, self._next + tries * self._each
                self._field.spent.air += tries * self._each
            else:
                self._try()

    def stop(self, now: float) -> None:
        """End a simulated reader's card search at the time `now`, after the polls that begin by
        then.
        """
        self.advance(now)
        self._stopped = True

    def is_over(self, now: float) -> bool:
        """Return whether the card search has found a card, or used up its tries, by the
        time `now`.
        """
        self.advance(now)
        if self.found:
            return all(wait.due <= now for wait in self._waits)
        return self._left <= 0

    def next_news(self) -> float:
        """Return the earliest time, in seconds, at which a simulated reader's card search can end.

        A card that newly enters the field may end the search sooner.
        """
        if self.found:
            return max(wait.due for wait in self._waits)
        return self._next + (self._left * self._each if self._is_settled() else 0.0)

    def _is_settled(self) -> bool:
        """Return whether further tries to find a card are sure to fail, until a new
        card arrives.
        """
        return self._same_failures >= _TRIES_TO_SETTLE and self._arrivals == self._field.arrivals

    def _try(self) -> None:
        field = self._field
        if self._arrivals != field.arrivals:
            self._arrivals, self._same_failures = field.arrivals, 0
        now, field.now, transient_failures = field.now, self._next, field.transient_failures
        self.found = self._attempt()
        seconds, waits = field.take_waits()
        if self.found:
            self._waits = waits
        else:
            field.spent.air += max(0.0, self._each - seconds)
            seconds = max(seconds, self._each)
            step = 1 if field.cards else _TRIES_TO_SETTLE
            self._same_failures = (
                self._same_failures + step if field.transient_failures == transient_failures else 0
            )
        self._left, self._next, field.now = self._left - 1, self._next + seconds, now
