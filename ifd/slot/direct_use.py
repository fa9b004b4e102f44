"""Keeps pcscd's own power-up and power-down from undoing the work of a direct connection.

pcscd does not count such a connection as a use of the card. It powers each new card up at once,
and down 5 s later, and the driver cannot tell these from a program's reset or power cycle.
"""

import math

from ifd.sessions.session import CardSession
from ifd.slot.slot import Slot

IN_USE_FOR = 2.0
"""Seconds after a control code has reached the card, for which a power-down waits."""
_CONNECTED_FOR = 4.0
"""Seconds after an APDU in which a power-down is a program's. pcscd's comes after 5 at least."""


class DirectUse:
    """What control codes have done with the slot's card, and the power-down that waits for them."""

    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._last_control = self._last_apdu = -math.inf
        self._used: CardSession | None = None
        """The card that a control code has reached since the last reset."""
        self._powered: CardSession | None = None
        """The last card that has had its first power-up."""
        self._waiting: CardSession | None = None

    def note_control(self) -> None:
        """A control code for the card has just ended."""
        self._used, self._last_control = self._slot.session, self._slot.clock.now()

    def note_apdu(self) -> None:
        """An APDU has just ended, which only a connection that pcscd counts can send."""
        self._last_apdu = self._slot.clock.now()

    def note_reset(self) -> None:
        """The card was reset or powered down, so nothing is left to spare."""
        self._used = self._waiting = None

    def skips_power_up(self, session: CardSession) -> bool:
        """Whether this power-up is the one of the insertion, and comes after the card's use."""
        is_first, self._powered = session is not self._powered, session
        return is_first and session is self._used

    def postpones_power_down(self, session: CardSession) -> bool:
        """Whether this power-down has to wait. If so, its card is `waiting` from now on."""
        now = self._slot.clock.now()
        is_in_use = session is self._used and now < self._last_control + IN_USE_FOR
        is_a_programs = now < self._last_apdu + _CONNECTED_FOR
        self._waiting = session if is_in_use and not is_a_programs else None
        return self._waiting is not None

    @property
    def waiting(self) -> CardSession | None:
        """The card whose power-down has been postponed, as long as it is there."""
        return self._waiting if self._waiting is self._slot.session else None

    @property
    def due(self) -> float:
        """When the power-down that waits is to be carried out."""
        return self._last_control + IN_USE_FOR if self.waiting else math.inf
