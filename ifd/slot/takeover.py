"""What programs have taken over of the reader, and until when.

PC/SC does not tell a reader when a program has finished or died. So each thing that a program
takes over is a claim, which its commands renew, and which expires when they stop.
"""

import math
from enum import Enum, auto

from ifd.module import Clock


class Claim(Enum):
    """A way in which a program is using the reader, and which the reader must not disturb."""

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
    """The record of the claims that programs have on the reader, each with its expiry time."""

    def __init__(self, clock: Clock) -> None:
        self.activation_is_due = False
        """Whether the card was reset, and must be activated before a program's own command."""
        self._clock = clock
        self._expiry: dict[Claim, float] = {}
        self._has_activation_frames = False

    def renew(self, claim: Claim) -> None:
        """Begin a program's claim on the reader, or extend it, for its full lifetime from now."""
        self._expiry[claim] = self._clock.now() + LIFETIME[claim]

    def claim_module(self) -> None:
        """Leave the module to a program for one pause, or for its transparent session if longer."""
        self.renew(Claim.PAUSE)
        self._expiry[Claim.MODULE] = max(
            self.until(Claim.PAUSE), self.until(Claim.TRANSPARENT_SESSION)
        )

    def set_expiry(self, claim: Claim, moment: float) -> None:
        """Make a program's claim on the reader expire at the given clock time, in seconds."""
        self._expiry[claim] = moment

    def end(self, claim: Claim) -> None:
        """End a program's claim on the reader now."""
        self._expiry.pop(claim, None)

    def until(self, claim: Claim) -> float:
        """Return the clock time in seconds at which a claim expires; -inf if there is none."""
        return self._expiry.get(claim, -math.inf)

    def holds(self, claim: Claim) -> bool:
        """Return whether a program has the given claim on the reader now."""
        return self._clock.now() < self.until(claim)

    @property
    def in_transparent_session(self) -> bool:
        """Whether a transparent session is open. An expired one is, until the slot closes it."""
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
        """Take the module back from the program, because PC/SC has reset the card."""
        self.end(Claim.PAUSE)
        self.end(Claim.MODULE)
        self.activation_is_due = True
