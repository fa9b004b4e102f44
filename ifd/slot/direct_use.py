"""Keeps pcscd's own power-up and power-down from undoing the work of a direct connection.

pcscd does not count such a connection as a use of the card. It powers each new card up at once,
and down 5 s later, and the driver cannot tell these from a program's reset or power cycle.
"""

import math

from ifd.sessions.session import CardSession
from ifd.slot.slot import Slot
from ifd.slot.takeover import Claim


class DirectUse:
    """Decides which of pcscd's power-ups and power-downs to skip or delay for a direct connection.

    A direct connection reaches the card by control codes, which pcscd does not count as a use.
    """

    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._takeover = slot.takeover
        self._used: CardSession | None = None
        """The card that a control code has reached since the last reset."""
        self._powered: CardSession | None = None
        """The last card that has had its first power-up."""
        self._waiting: CardSession | None = None

    def note_control(self) -> None:
        """Record that a program's SCardControl call for the card on the antenna has just ended."""
        self._used = self._slot.session
        self._takeover.renew(Claim.DIRECT_CONNECTION)

    def note_apdu(self) -> None:
        """Record that an APDU was just answered, so pcscd knows that the card is in use."""
        self._takeover.renew(Claim.CONNECTION)

    def note_reset(self) -> None:
        """Forget that a program uses the card by SCardControl, because the card was reset.

        A power-down that was delayed for that program is dropped too.
        """
        self._used = self._waiting = None

    def skips_power_up(self, session: CardSession) -> bool:
        """Return whether to skip pcscd's first power-up of a card, and record the request.

        It is skipped if a program already uses the card by SCardControl.
        """
        is_first = session is not self._powered
        self._powered = session
        return is_first and session is self._used

    def postpones_power_down(self, session: CardSession) -> bool:
        """Return whether to delay a card's power-down, and remember the card if so.

        It is delayed while a program uses the card by SCardControl, which pcscd does not count as a
        use.
        """
        is_in_use = session is self._used and self._takeover.holds(Claim.DIRECT_CONNECTION)
        is_from_a_program = self._takeover.holds(Claim.CONNECTION)
        self._waiting = session if is_in_use and not is_from_a_program else None
        return self._waiting is not None

    @property
    def waiting(self) -> CardSession | None:
        """The object that tracks the present card if its power-down is delayed, or else None."""
        return self._waiting if self._waiting is self._slot.session else None

    @property
    def due(self) -> float:
        """The clock time, in seconds, of the card's postponed power-down; inf if there is none."""
        return self._takeover.until(Claim.DIRECT_CONNECTION) if self.waiting else math.inf
