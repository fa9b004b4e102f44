"""Counts a search's tries, and so decides when a silent card is taken to have left.

Silence proves little: a card misses frames at the edge of the field, a phone needs time to start,
and an active card takes a request as its cue to go idle (ISO 14443-3, 6.3).
"""

from ifd.effort import EFFORT
from ifd.module import Clock

_ROUNDING = 1e-9


class TryCount:
    """Counts the failed attempts to activate a card, until the card is taken to have left.

    `limit` is the number of attempts. Those in the first `startup` seconds do not count, and the
    limit is never reached before the time `not_before`. Slow attempts are used up sooner, once
    they have met silence for `longest` seconds, or taken twice that in all.
    """

    def __init__(
        self, clock: Clock, limit: int, startup: float, not_before: float, longest: float
    ) -> None:
        self.limit = limit
        self.misses = 0.0
        """The counted tries that no card has answered in full."""
        self._clock = clock
        start = clock.now()
        self._counts_from, self._lasts_until = start + startup, not_before
        self._noise_ends = start + EFFORT.noise
        self._longest, self._last_try = longest, start
        self._seconds = self._seconds_excused = 0.0
        """How long the counted tries have taken: all, and those up to the last partial answer."""
        self._spent = 0.0
        self._excused = 0.0
        """The tries up to the last answer that may have been the wanted card's."""
        self._excused_if_explained = 0.0
        """What `_excused` was before that answer, as long as no other try has followed it."""

    @property
    def share_used(self) -> float:
        """The fraction of the allowed attempts to find a card that has been used, from 0 to 1."""
        seconds = max(self._seconds - self._seconds_excused, self._seconds / 2)
        return max((self._spent - self._excused) / self.limit, seconds / self._longest)

    @property
    def is_used_up(self) -> bool:
        """Whether so many attempts to find a card have failed that it can be taken to have left."""
        return self.share_used > 1 - _ROUNDING or self._spent >= EFFORT.most_selects

    @property
    def has_unexplained_answer(self) -> bool:
        """Whether an unidentified card, perhaps the one searched for, has begun to answer.

        A partial answer does not count if a different card was selected just after it.
        """
        return self._excused > 0

    def note_silence(self, tries: float) -> None:
        """Count attempts to find the wanted card that no card at all has answered."""
        if self._clock.now() >= self._counts_from:
            self.misses += tries
        self._excused_if_explained = self._excused
        self._spend(tries)

    def note_other_card(self, tries: float) -> None:
        """Count attempts to find one card as failed, because a different card has answered them.

        An incomplete answer just before is attributed to that different card, so it no longer
        restarts the count of failed attempts.
        """
        self._excused = self._excused_if_explained
        self._spend(tries)

    def note_unidentified(self) -> None:
        """Restart the count of failed attempts to find a card, after an incomplete answer.

        That answer may have come from the card that is searched for.
        """
        self.note_silence(1)
        self._excused, self._seconds_excused = self._spent, self._seconds

    def note_noise(self) -> bool:
        """Restart the count of failed attempts to find a card after a garbled answer. Return True.

        Once the noise has lasted too long, the attempt counts as unanswered, and the result is
        False.
        """
        if self._clock.now() >= self._noise_ends:
            self.note_silence(1)
            return False
        self.restart()
        return True

    def restart(self) -> None:
        """Reset the count of failed attempts to find the card to zero."""
        self.misses = self._spent = self._excused = self._excused_if_explained = 0.0
        self._seconds = self._seconds_excused = 0.0
        self._last_try = self._clock.now()

    def _spend(self, tries: float) -> None:
        now = self._clock.now()
        if now >= self._counts_from:
            self._spent += tries
        if now >= max(self._counts_from, self._lasts_until):
            self._seconds += min(now - self._last_try, EFFORT.longest_try)
        self._last_try = now
        if now < self._lasts_until:
            # The last tries are kept for later. One alone may only send a ready card to idle.
            self._spent = max(min(self._spent, self.limit - EFFORT.short_frames * tries), 0)
            self._excused = self._excused_if_explained = 0.0
