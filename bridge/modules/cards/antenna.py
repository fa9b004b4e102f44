"""A module's field, and what is known of the cards in it."""

import math
from collections.abc import Callable

from ifd.effort import EFFORT
from ifd.module import Clock

FIELD_RESET_TIME = 0.006
"""ISO 14443-3 gives a card 5 ms to lose its state, and as long to come up."""


class Antenna:
    """Switches a module's field, and keeps what the searches in that field have learnt."""

    def __init__(self, switch: Callable[[bool], object], clock: Clock) -> None:
        self.resets = 0
        """How often the field has been switched off."""
        self.cards_are_disturbed = False
        """Whether a card may be halted, or in ISO 14443-4, so that it needs a field reset."""
        self.has_halted_cards = False
        """Whether a search has halted another card in this field. WUPA or WUPB would wake it."""
        self.has_lost_frames = False
        """Whether the present card has missed frames at any time since it came."""
        self._switch = switch
        self._clock = clock
        self._weak_until = -math.inf
        self._on_since: float | None = None
        self._earlier_silence = 0.0
        self._card_is_selected = False

    @property
    def is_weak(self) -> bool:
        """Whether any card has missed frames in the last few seconds."""
        return self._clock.now() < self._weak_until

    @property
    def silence(self) -> float:
        """For how many seconds of field a card that is being looked for has given no sign.

        It counts from the first search or field reset after `note_answer`, over several fields.
        """
        if self._on_since is None:
            return self._earlier_silence
        return self._earlier_silence + self._clock.now() - self._on_since

    def set(self, on: bool) -> None:
        """Switch the field, and wait for the cards to follow."""
        if not on:
            self.begin_silence()
            self.resets += 1
            self._earlier_silence, self._on_since = self.silence, None
        self._switch(on)
        if not on:
            self.cards_are_disturbed = self.has_halted_cards = False
        elif self._on_since is None:
            self._on_since = self._clock.now()
        self._clock.sleep(FIELD_RESET_TIME)

    def cycle(self) -> None:
        """Reset the field. Every card is idle afterwards."""
        self.set(False)
        self.set(True)

    def note_answer(self) -> None:
        """Note that the card has been selected. It is taken to be there until `begin_silence`."""
        self.note_sign()
        self._card_is_selected = True

    def note_sign(self) -> None:
        """Note something that may be the card's answer, from which the `silence` counts again."""
        self._on_since, self._earlier_silence = self._clock.now(), 0.0

    def begin_silence(self) -> None:
        """Note that the card is about to be looked for, unless that has begun already."""
        if self._card_is_selected:
            self.note_sign()
        self._card_is_selected = False

    def note_noise(self) -> None:
        """Note that a card was found in noise. For a few seconds, a refusal may be a lost frame."""
        self._weak_until = self._clock.now() + EFFORT.weak_for

    def note_lost_frames(self) -> None:
        """Note that the present card has missed frames, so that it is searched for thoroughly."""
        self.note_noise()
        self.has_lost_frames = True
