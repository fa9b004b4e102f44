"""A module's field, and what is known of the cards in it."""

from collections.abc import Callable

from ifd.module import Clock

FIELD_RESET_TIME = 0.006
"""ISO 14443-3 gives a card 5 ms to lose its state, and as long to come up."""


class Antenna:
    def __init__(self, switch: Callable[[bool], object], clock: Clock) -> None:
        self.resets = 0
        self.cards_are_disturbed = False
        """An application's own command may have halted a card, or taken one to ISO 14443-4."""
        self._switch = switch
        self._clock = clock

    def set(self, on: bool) -> None:
        """Switch the field, and wait for the cards to follow."""
        self.resets += not on
        self._switch(on)
        self.cards_are_disturbed &= on
        self._clock.sleep(FIELD_RESET_TIME)

    def cycle(self) -> None:
        """Every card is idle afterwards."""
        self.set(False)
        self.set(True)
