"""A Classic by the word of a module that has no true SAK. The card decides.

RATS at every tap would slow every Classic down. So the card gets it when a program first selects
a file or an application, and is from then on whichever of the two the last command was for.
"""

from functools import partial

from atr.card import Card, Kind
from ifd.effort import retry
from ifd.errors import ReplyLost
from ifd.module import LateRatsPart
from ifd.sessions.classic import ClassicSession
from ifd.sessions.iso_dep import IsoDepSession
from ifd.sessions.states import Event
from ifd.sessions.two_sided import TwoSided

_SELECT, _HEADER_AND_LENGTH = b"\xa4", 5


class MaybeSmartSession(TwoSided, ClassicSession):
    _refuses_rats = False

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        if not self._other and apdu[1:2] == _SELECT and apdu[_HEADER_AND_LENGTH:]:
            self._other = self._as_smart_card()
        return (
            self._other.exchange(apdu, timeout) if self._other else super().exchange(apdu, timeout)
        )

    def _as_smart_card(self) -> IsoDepSession | None:
        late_rats = self._module.late_rats
        if self._refuses_rats or self.card.claims_iso_dep:
            return None
        if not (late_rats and late_rats.doubts_sak):
            return None
        found = retry(partial(self._offer_rats, late_rats))
        if found and found.kind is Kind.ISO_DEP_A:
            return IsoDepSession(found, self._module, self._clock, self._settings)
        self._refuses_rats = True
        return None

    def _offer_rats(self, late_rats: LateRatsPart) -> Card | None:
        self._wake()
        self._move(Event.REFUSAL)
        try:
            return late_rats.offer_rats(self._last_seen)
        except ReplyLost:
            self._drop_field()  # It may have taken RATS unseen.
            raise

    def _wake(self) -> None:
        if self._other:
            self._turn_back()
            self._drop_field()
        super()._wake()
