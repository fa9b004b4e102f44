"""The count of a search's tries, which decides when a silent card is taken to have left.

Silence proves little: a card misses frames at the edge of the field, a phone needs time to start,
and an active card takes a request as its cue to go idle (ISO 14443-3, 6.3).
"""

from ifd.effort import EFFORT
from ifd.module import Clock

_ROUNDING = 1e-9


class TryCount:
    """Counts failed tries against a `limit`. The unit is one attempt to activate a card.

    Tries in the first `startup` seconds do not count. It is not used up before `not_before`.
    """

    def __init__(self, clock: Clock, limit: int, startup: float, not_before: float) -> None:
        self.limit = limit
        self.misses = 0.0
        """The counted tries that no card has answered in full."""
        self._clock = clock
        start = clock.now()
        self._counts_from, self._lasts_until = start + startup, not_before
        self._noise_ends = start + EFFORT.noise
        self._spent = 0.0
        self._excused = 0.0
        """The tries up to the last answer that may have been the wanted card's."""
        self._excused_if_explained = 0.0
        """What `_excused` was before that answer, as long as no other try has followed it."""

    @property
    def share_used(self) -> float:
        """How much of the limit has been used, from 0 to 1."""
        return (self._spent - self._excused) / self.limit

    @property
    def is_used_up(self) -> bool:
        """Whether the card can now be taken to have left."""
        return self.share_used > 1 - _ROUNDING or self._spent >= EFFORT.most_selects

    @property
    def has_unexplained_answer(self) -> bool:
        """Whether something has answered that has not turned out to be another card."""
        return self._excused > 0

    def note_silence(self, tries: float) -> None:
        """Count tries that no card has answered."""
        if self._clock.now() >= self._counts_from:
            self.misses += tries
        self._excused_if_explained = self._excused
        self._spend(tries)

    def note_other_card(self, tries: float) -> None:
        """Count tries that another card has answered. It explains an answer just before, too."""
        self._excused = self._excused_if_explained
        self._spend(tries)

    def note_unidentified(self) -> None:
        """Start the count again after an answer that may have been the wanted card's."""
        self.note_silence(1)
        self._excused = self._spent

    def note_noise(self) -> bool:
        """Start the count again after a damaged answer. Returns False once noise has lasted."""
        if self._clock.now() >= self._noise_ends:
            self.note_silence(1)
            return False
        self.restart()
        return True

    def restart(self) -> None:
        """Forget the tries so far."""
        self.misses = self._spent = self._excused = self._excused_if_explained = 0.0

    def _spend(self, tries: float) -> None:
        now = self._clock.now()
        if now >= self._counts_from:
            self._spent += tries
        if now < self._lasts_until:
            # The last tries are kept for later. One alone may only send a ready card to idle.
            self._spent = max(min(self._spent, self.limit - EFFORT.short_frames * tries), 0)
            self._excused = self._excused_if_explained = 0.0
