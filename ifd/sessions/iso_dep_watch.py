"""The choice of how to check that a smart card is still there.

A smart card's state cannot be restored, so a card in use is never reactivated. The best check is
the module's own. Where there is none, the reader sends an APDU without effect after a second of
silence, unless that might break the application's exchange.
"""

from dataclasses import dataclass
from enum import Enum, auto

from ifd.sessions.states import State


class Watch(Enum):
    """The ways to check that a smart card is still on the antenna."""

    R_NAK = auto()
    """The module sends a block that the card answers without a change of state (ISO 14443-4)."""
    PROBE_APDU = auto()
    """The reader sends the card an APDU that has no effect."""
    REACTIVATE = auto()
    """The reader activates the card again, which ends any state that it has."""
    MODULE_ONLY = auto()
    """The card is left alone, so its removal goes unnoticed. Only the module is checked."""


@dataclass(frozen=True, slots=True)
class Situation:
    """The facts about a smart card and its module that decide how its presence is checked."""

    state: State
    has_r_nak: bool = False
    """Whether the module has a presence check of its own, and the card answers that."""
    allows_probe_apdus: bool = True
    """Whether the user lets the reader send smart cards APDUs of its own."""
    is_fragile: bool = False
    """Whether an APDU from the reader might break what the application is doing."""
    needs_reactivation: bool = False
    """Whether a raised bit rate has failed, or a second card was activated along with this one."""
    prefers_a_probe: bool = False
    """Whether the card can be probed, and reactivating it would be slow or could hide a swap."""

    @property
    def may_reactivate(self) -> bool:
        """Whether the reader may check a smart card's presence by reactivating it.

        That is so if no application has used the card, unless it is active and a check that keeps
        it active is preferred.
        """
        return not self.state.is_used and not (self.state.is_selected and self.prefers_a_probe)


def choose_watch(now: Situation) -> Watch:
    """Return the way in which a smart card's presence is checked this time."""
    if now.needs_reactivation and not now.state.is_used:
        return Watch.REACTIVATE
    if now.has_r_nak and now.state.is_selected:
        return Watch.R_NAK
    if now.may_reactivate:
        return Watch.REACTIVATE
    if now.is_fragile or not now.allows_probe_apdus:
        return Watch.MODULE_ONLY
    return Watch.R_NAK if now.has_r_nak else Watch.PROBE_APDU
