"""Chooses how long to wait for a smart card's answer to a presence check.

ISO 14443-4 allows a card its whole frame waiting time, but a card takes about the same time for
each R(NAK). So the first try gets the usual wait, and the retries get what this card has lately
needed. The number of retries stays, and with it the chance of a false removal.
"""

from collections import deque
from collections.abc import Callable

from ifd.errors import Garbled, Refused
from ifd.module import Clock

_KEPT, _ENOUGH = 8, 3
_MARGIN = 1.25
"""The factor on the longest measured time, which already includes the wire and the air."""


class PresenceCheck:
    """Times a smart card's answers to presence checks, so that its removal is seen sooner."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._times: deque[float] = deque(maxlen=_KEPT)
        """The seconds that the latest checks took, while each was answered at the first try."""
        self._has_missed = False

    def restart(self) -> None:
        """Forget the measured times of presence checks, as when a card has just been activated."""
        self._times.clear()
        self._has_missed = False

    def run(self, send_r_nak: Callable[[float], None], usual_wait: float) -> None:
        """Make one presence check of a smart card. Raises Refused if the card does not answer.

        `send_r_nak` sends the check, and is given the seconds to wait for the answer. That is
        `usual_wait`, but after an unanswered check it is cut to suit the card's measured answer
        times.
        """
        is_known = self._has_missed and len(self._times) >= _ENOUGH
        start = self._clock.now()
        try:
            send_r_nak(min(_MARGIN * max(self._times), usual_wait) if is_known else usual_wait)
        except Garbled:
            self.restart()
            raise
        except Refused:
            self._has_missed = True
            raise
        if self._has_missed:
            self.restart()
        else:
            self._times.append(self._clock.now() - start)
