"""What programs have taken over of the reader, and until when.

PC/SC does not tell a reader when a program has finished or died. So each thing that a program
takes over is a claim, which its commands renew, and which expires when they stop.
"""

import math
from enum import Enum, auto

from ifd.module import Clock


class Claim(Enum):
    """A kind of reservation that a program has on the reader for a limited time.

    Each marks one way of using the reader, which polls or power-downs must not interrupt.
    """

    PAUSE = auto()
    """A program is setting up or driving the module, so polls and presence checks wait."""
    MODULE = auto()
    """A program is sending its own commands, so the reader does not activate the card for it."""
    TRANSPARENT_SESSION = auto()
    """A program has opened a transparent session, so polls and presence checks wait."""
    DIRECT_CONNECTION = auto()
    """A program is reaching the card by control codes, so pcscd's own power-down waits."""
    CONNECTION = auto()
    """A program is sending APDUs, so a power-down comes from that program and not from pcscd."""
    SEARCH = auto()
    """A program is listing cards itself, so no tap is missed although polling is off."""


LIFETIME = {
    Claim.PAUSE: 1.0,
    Claim.TRANSPARENT_SESSION: 10.0,
    Claim.DIRECT_CONNECTION: 2.0,
    Claim.CONNECTION: 4.0,  # pcscd's own power-down comes after 5 s at the earliest.
    Claim.SEARCH: 30.0,
}
"""Seconds for which each claim lasts after its renewal. For MODULE, see `claim_module`."""


class Takeover:
    """The temporary reservations that programs have on the reader, each with its expiry time.

    They keep the reader's own work, such as polling, from interrupting a program's commands.
    """

    def __init__(self, clock: Clock) -> None:
        self.activation_is_due = False
        """Whether the card was reset, and must be activated before a program's own command."""
        self._clock = clock
        self._expiry: dict[Claim, float] = {}
        self._has_activation_frames = False

    def renew(self, claim: Claim) -> None:
        """Begin or renew a program's reservation of the reader, for its full lifetime from now."""
        self._expiry[claim] = self._clock.now() + LIFETIME[claim]

    def claim_module(self) -> None:
        """Keep the reader from polling or activating the card, while a program commands the module.

        That lasts for a short time, or until the program's transparent session expires if later.
        """
        self.renew(Claim.PAUSE)
        self._expiry[Claim.MODULE] = max(
            self.until(Claim.PAUSE), self.until(Claim.TRANSPARENT_SESSION)
        )

    def set_expiry(self, claim: Claim, moment: float) -> None:
        """Make a program's reservation of the reader expire at the given clock time, in seconds."""
        self._expiry[claim] = moment

    def end(self, claim: Claim) -> None:
        """End a program's temporary reservation of the reader now, before it expires."""
        self._expiry.pop(claim, None)

    def until(self, claim: Claim) -> float:
        """Return the clock time, in seconds, when a program's reservation of the reader expires.

        Without such a reservation, the result is -inf.
        """
        return self._expiry.get(claim, -math.inf)

    def holds(self, claim: Claim) -> bool:
        """Return whether a program now has the given kind of reservation of the reader."""
        return self._clock.now() < self.until(claim)

    @property
    def in_transparent_session(self) -> bool:
        """Whether a PC/SC transparent session is open. An expired one counts until it is closed."""
        return Claim.TRANSPARENT_SESSION in self._expiry

    @property
    def program_activates(self) -> bool:
        """Whether a program is activating the card by raw frames of its own."""
        return self._has_activation_frames and self.holds(Claim.MODULE)

    def note_activation_frame(self) -> None:
        """Record that a program has sent a raw frame that may select another card, or none."""
        self._has_activation_frames = True

    def end_activation(self) -> None:
        """Record that selecting the card is the reader's job again, and no longer a program's."""
        self._has_activation_frames = False

    def note_reset(self) -> None:
        """End a program's reservation of the RFID module, because PC/SC has reset the card."""
        self.end(Claim.PAUSE)
        self.end(Claim.MODULE)
        self.activation_is_due = True
