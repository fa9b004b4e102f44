"""A program may switch the field or the polling off, and then die. This notices."""

import logging
import math

from atr.card import Family
from ifd.slot.slot import Slot
from ifd.slot.takeover import Claim

log = logging.getLogger("ifdbridge")

LONG_SILENCE = 30.0
_NAMES = {
    Family.A: "type A",
    Family.B: "type B",
    Family.FELICA: "FeliCa",
    Family.ISO15693: "ISO 15693",
    Family.SR: "ST SR",
    Family.TOPAZ: "Topaz",
}


class RestrictionMonitor:
    """Says that the slot is blind, and with `restore_after` ends that. Tick it when `due`."""

    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._last_command = slot.clock.now()
        self._warned_of = ""

    @property
    def blindness(self) -> str:
        """The `restriction`, if it is a fault; else empty.

        Many programs choose their card types on purpose. So while the owner's first family is
        polled, the lack of another is a fault only if the owner has asked for it to come back.
        """
        slot = self._slot
        is_fault = self._field_is_off or slot.polling.is_off or slot.settings.restore_after
        return self.restriction if is_fault else ""

    @property
    def restriction(self) -> str:
        """Why some card that the owner has chosen would not be seen now; empty if each would."""
        program_searches = self._slot.takeover.holds(Claim.SEARCH)
        return "" if program_searches and self._slot.field.is_on else self._cause

    @property
    def due(self) -> float:
        if not self._cause:
            return math.inf
        warning = math.inf if self._warned_of == self._cause else LONG_SILENCE
        return self._last_command + min(warning, self._slot.settings.restore_after or math.inf)

    def note_command(self) -> None:
        """A program's command has just ended."""
        self._last_command = self._slot.clock.now()
        if not self._cause:
            self._warned_of = ""

    def tick(self) -> None:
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
        # A transparent session gives the field back by itself.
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
