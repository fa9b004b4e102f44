"""Learns whether an RFID module needs a pause between its reply and the host's next request.

No manual gives that time, and a firmware that is not listening yet loses the request.
"""

import logging
import math
from collections import Counter

from ifd.module import Clock

log = logging.getLogger("ifdbridge")

PAUSE = 0.012
"""The seconds to wait after a reply from a module that has shown that it needs a pause."""
_LOSSES = 3
"""How many requests that were sent without a pause must be lost to show that one is needed."""


class CommandGap:
    """Delays requests to an RFID module that loses those which follow its reply at once.

    There is no pause at first. One is made after a command's reply once three requests that
    followed that reply at once were lost, and none was ever answered. If no such request was
    answered after any command, the pause is made after all of them. So a module that needs it gets
    it while connecting, and noise on the line does not slow down one that has proved to be quick.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._last_command, self._pause_ends = 0, -math.inf
        self._quick: set[int] = set()
        """The commands after whose reply the module has answered a request without a pause."""
        self._losses: Counter[int] = Counter()
        """How many requests were lost without a pause, by the command whose reply they followed."""

    @property
    def just_answered(self) -> int | None:
        """The command whose reply a request sent now would follow without a pause, or None."""
        is_recent = self._clock.now() < self._pause_ends
        return self._last_command if is_recent and not self._is_needed(self._last_command) else None

    def note_reply(self, command: int) -> None:
        """Record that the module's reply to `command` has just arrived."""
        self._last_command, self._pause_ends = command, self._clock.now() + PAUSE

    def note_outcome(self, after: int | None, is_answered: bool) -> None:
        """Record whether a request was answered. `after` is `just_answered` from before it."""
        if after is None:
            return
        if is_answered:
            self._quick.add(after)
            return
        self._losses[after] += 1
        if self._is_needed(after):
            log.info("The module misses prompt commands; pausing %g ms first.", 1000 * PAUSE)

    def wait(self) -> None:
        """Sleep until the module listens again after its last reply, if it needs a pause."""
        if self._is_needed(self._last_command):
            self._clock.sleep(max(self._pause_ends - self._clock.now(), 0))

    def _is_needed(self, after: int) -> bool:
        losses = self._losses[after] if self._quick else self._losses.total()
        return losses >= _LOSSES and after not in self._quick
