"""The switch of the RF field."""

from functools import partial

from ifd.effort import retry
from ifd.errors import Refused
from ifd.module import Clock, Module

RESET_INTERVAL = 2.0
"""Seconds between two field resets while the slot is empty.

A reset frees a card that hangs in mid-activation, and restores an antenna after a power dip.
"""


class Field:
    """Switches an RFID module's RF field, and tracks its wanted state and its next periodic reset.

    For a program, switch it off by `Slot.set_field`, which also records that the card loses its
    state.
    """

    def __init__(self, module: Module, clock: Clock) -> None:
        self._module = module
        self._clock = clock
        self._is_on = True
        self._next_reset = clock.now() + RESET_INTERVAL

    @property
    def is_on(self) -> bool:
        """Whether the RF field is on, as it is unless a program has switched it off."""
        return self._is_on

    def require_on(self) -> None:
        """Raise Refused if a program has switched the RF field off."""
        if not self._is_on:
            raise Refused("the field is off")

    def switch(self, on: bool) -> None:
        """Switch the RF field on or off, and remember that as its state after any field reset."""
        self._is_on = on
        self._set(on)

    def ensure_on(self) -> None:
        """Switch the RF field on if a program has switched it off."""
        if not self._is_on:
            self.switch(True)

    def note_switched_on(self) -> None:
        """Record that the module has switched the RF field on by itself, to search for cards."""
        self._is_on = True

    def reset(self) -> None:
        """Take the power from every card: switch the RF field off, and back on if it was on."""
        self._set(False)
        if self._is_on:
            self._set(True)
        self._next_reset = self._clock.now() + RESET_INTERVAL

    def reset_if_due(self) -> None:
        """Reset the RF field if the periodic reset, or one that was asked for, is due."""
        if self._clock.now() >= self._next_reset:
            self.reset()

    def request_reset(self) -> None:
        """Have the RF field reset before the next round of polling."""
        self._next_reset = self._clock.now()

    def _set(self, on: bool) -> None:
        retry(partial(self._module.set_field, on))
