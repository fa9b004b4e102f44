"""Notices that a program has switched the field or the polling off, and may since have died."""

import logging
import math

from atr.card import Family
from ifd.slot.slot import Slot
from ifd.slot.takeover import Claim

log = logging.getLogger("ifdbridge")

LONG_SILENCE = 30.0
"""Seconds without a command after which the log warns of a field or a polling that is off."""
_NAMES = {
    Family.A: "type A",
    Family.B: "type B",
    Family.FELICA: "FeliCa",
    Family.ISO15693: "ISO 15693",
    Family.SR: "ST SR",
    Family.TOPAZ: "Topaz",
}


class RestrictionMonitor:
    """Warns when a program has left the RF field or the polling off, so that cards are missed.

    With the setting `restore_after`, it also switches them back on. Call `tick` when it is `due`.
    """

    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._last_command = slot.clock.now()
        self._warned_of = ""

    @property
    def blindness(self) -> str:
        """A message that says that a program has left the RF field or polling off, or else empty.

        It covers only what counts as a fault: an RF field that is off, or stopped polling for the
        first card family in the user's settings. Many programs choose their card types on purpose,
        so stopped polling for another family is a fault only with the setting `restore_after`.
        """
        slot = self._slot
        is_fault = self._field_is_off or slot.polling.is_off or slot.settings.restore_after
        return self.restriction if is_fault else ""

    @property
    def restriction(self) -> str:
        """A message on why the reader would now miss a card that it should detect; else empty."""
        program_searches = self._slot.takeover.holds(Claim.SEARCH)
        return "" if program_searches and self._slot.field.is_on else self._cause

    @property
    def due(self) -> float:
        """The clock time, in seconds, at which to act on an RF field or polling that was left off.

        The reader then logs a warning or switches it back on. The time is inf if there is nothing
        to do.
        """
        if not self._cause:
            return math.inf
        warning = math.inf if self._warned_of == self._cause else LONG_SILENCE
        return self._last_command + min(warning, self._slot.settings.restore_after or math.inf)

    def note_command(self) -> None:
        """Record that a program's command has just ended, which shows that the program is alive."""
        self._last_command = self._slot.clock.now()
        if not self._cause:
            self._warned_of = ""

    def tick(self) -> None:
        """Act on an RF field or polling that a program has left off for too long.

        They are switched back on if the user's time limit has passed. Otherwise a warning is
        logged.
        """
        slot, cause, delay = self._slot, self._cause, self._slot.settings.restore_after
        if delay and slot.clock.now() >= self._last_command + delay:
            self._warned_of = ""
            slot.polling.turn_on()
            if self._field_is_off:
                slot.set_field(True)
            log.warning("The reader sees cards again: %s, and was silent for %g s.", cause, delay)
        else:
            self._warned_of = cause
            option = f"--restore-after {delay:g} will" if delay else "--restore-after SECONDS would"
            log.warning("The reader is blind: %s. %s end that.", cause, option)

    @property
    def _field_is_off(self) -> bool:
        # The end of a transparent session switches the field back on.
        return not (self._slot.field.is_on or self._slot.takeover.in_transparent_session)

    @property
    def _cause(self) -> str:
        polling = self._slot.polling
        off = ["the field"] if self._field_is_off else []
        if polling.is_off:
            off.append("polling")
        elif families := polling.switched_off:
            off.append("polling for " + " and ".join(_NAMES[each] for each in families))
        return f"a program has switched {' and '.join(off)} off" if off else ""
