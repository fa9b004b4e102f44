"""A program may switch the field or the polling off, and then die. This notices."""

import logging
import math

from ifd.slot import Slot

log = logging.getLogger("ifdbridge")

LONG_SILENCE = 30.0


class Sight:
    """Says that the slot is blind, and with `restore_after` ends that. Tick it when `due`."""

    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._last_command = slot.clock.now()
        self._last_listing = -math.inf
        self._has_warned = False

    @property
    def blindness(self) -> str:
        """Why no card would be seen now; empty if one would."""
        is_asked = self._slot.clock.now() < self._last_listing + LONG_SILENCE
        return "" if is_asked and self._slot.parameters.field_on else self._cause

    @property
    def due(self) -> float:
        if not self._cause:
            return math.inf
        warning = math.inf if self._has_warned else LONG_SILENCE
        return self._last_command + min(warning, self._slot.settings.restore_after or math.inf)

    def note_listing(self) -> None:
        """A program has just looked for cards itself."""
        self._last_listing = self._slot.clock.now()

    def note_command(self) -> None:
        """A program's command has just ended."""
        self._last_command = self._slot.clock.now()
        self._has_warned &= bool(self._cause)

    def tick(self) -> None:
        slot, cause, patience = self._slot, self._cause, self._slot.settings.restore_after
        if patience and slot.clock.now() >= self._last_command + patience:
            self._has_warned = False
            slot.polling.turn_on()
            slot.set_field(True)
            log.warning(
                "The reader sees cards again: %s, and was silent for %g s.", cause, patience
            )
        else:
            self._has_warned = True
            option = (
                f"--restore-after {patience:g} will"
                if patience
                else "--restore-after SECONDS would"
            )
            log.warning("The reader is blind: %s. %s end that.", cause, option)

    @property
    def _cause(self) -> str:
        slot = self._slot
        # A transparent session gives the field back by itself.
        field_is_off = not (slot.parameters.field_on or slot.is_held)
        off = ["the field"] * field_is_off + ["polling"] * slot.polling.is_off
        return f"a program has switched {' and '.join(off)} off" if off else ""
