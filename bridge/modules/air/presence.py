"""How long to wait for a smart card to answer a presence check.

The standard allows a card its whole FWT, but a card takes about the same time for each R(NAK).
So the first try gets the usual wait, and the further ones what this card has lately needed.
Their number stays, and with it the chance of a false removal.
"""

from collections import deque
from collections.abc import Callable

from ifd.errors import Garbled, Refused
from ifd.module import Clock

_KEPT, _ENOUGH = 8, 3
_MARGIN = 1.25
"""Besides the time of the wire and the air, which each measured time includes."""


class PresenceCheck:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._times: deque[float] = deque(maxlen=_KEPT)
        """Of the checks in a row that were answered at once."""
        self._has_missed = False

    def restart(self) -> None:
        """A card has been activated."""
        self._times.clear()
        self._has_missed = False

    def run(self, send_r_nak: Callable[[float], None], usual_wait: float) -> None:
        """One try. Raises Refused, as `send_r_nak` does if no answer comes within its wait."""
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
