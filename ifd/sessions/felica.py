"""FeliCa, which takes frames of its own: length, command, IDm, parameters."""

from functools import partial

from atr.card import Family
from ifd.errors import CardGone, ExchangeInDoubt, Refused, WrongLength
from ifd.formats.harmless import is_harmless
from ifd.formats.opcodes import FelicaQuery
from ifd.module import FelicaModule
from ifd.outcome import once
from ifd.sessions.session import Session

_REQUEST_RESPONSE = bytes([10, FelicaQuery.REQUEST_RESPONSE])


class FelicaSession(Session[FelicaModule]):
    _system_idm: bytes | None = None
    """Each system on a card has an IDm of its own, and addressing another switches to it."""
    _answers_by_idm = True
    """A FeliCa Lite lacks the command."""

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        if len(apdu) < 2 or apdu[0] != len(apdu):
            raise WrongLength
        self.activate()
        reply = once(partial(self._send, apdu), ExchangeInDoubt, is_harmless(apdu, Family.FELICA))
        if reply[3:10] == self.card.uid[1:]:
            self._system_idm = reply[2:10]
        elif apdu[1] == FelicaQuery.POLLING:  # It addresses nobody, and another card answered.
            self.end()
            raise CardGone
        return reply

    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        return self.exchange(frame, timeout)

    def _send(self, frame: bytes) -> bytes:
        try:
            return self._attempt(partial(self._module.exchange_felica, frame))
        except Refused:
            self.activate()  # Silence is a refusal only from a card that is still there.
            raise

    @property
    def _is_irreplaceable(self) -> bool:
        return self._answers_by_idm

    def _check_presence(self) -> None:
        # By its IDm, so that other cards neither answer nor collide with it.
        if self._state.is_selected and self._answers_by_idm and self._answers(self._ping_card):
            return
        was_selected = self._state.is_selected
        self._wake()
        if was_selected and self._answers_by_idm:
            self._answers_by_idm = self._answers(self._ping_card)

    def _ping_card(self) -> None:
        # Unlike polling, this leaves the card's mode alone.
        self._module.exchange_felica(_REQUEST_RESPONSE + (self._system_idm or self.card.uid))
