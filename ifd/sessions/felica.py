"""FeliCa cards, which take frames of their own: length, command, IDm and parameters."""

from functools import partial

from atr.card import Card, Family
from ifd.effort import EFFORT
from ifd.errors import ExchangeInDoubt, Refused, WrongLength
from ifd.formats.harmless import is_harmless
from ifd.formats.opcodes import FelicaQuery
from ifd.module import required
from ifd.outcome import once
from ifd.sessions.protocol import CardProtocol, Stay

_REQUEST_RESPONSE = bytes([10, FelicaQuery.REQUEST_RESPONSE])


class Felica(CardProtocol):
    """Passes an application's FeliCa frames on to the card that was reported to PC/SC."""

    def __init__(self, stay: Stay, card: Card) -> None:
        super().__init__(stay, card)
        self._felica = required(stay.module.felica)
        self._system = b""
        """The first byte of the IDm last addressed. Addressing another would switch systems."""
        self._answers_by_idm = True
        """Whether the card answers Request Response, which a FeliCa Lite lacks."""

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        if len(apdu) < 2 or apdu[0] != len(apdu):
            raise WrongLength
        self.stay.activate()
        frame = _readdressed(apdu, self.card.uid, self.stay.last_seen.uid)
        send = partial(self._poll if apdu[1] == FelicaQuery.POLLING else self._send, frame)
        reply = once(send, ExchangeInDoubt, is_harmless(apdu, Family.FELICA))
        if self._is_its_own(reply):
            self._system = reply[2:3]
        return _readdressed(reply, self.stay.last_seen.uid, self.card.uid)

    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        return self.exchange(frame, timeout)

    def _poll(self, frame: bytes) -> bytes:
        """Send a FeliCa Polling frame until the card reported to PC/SC answers; return its answer.

        Polling names no card, so another card in the RF field may answer first.
        """
        for _ in range(EFFORT.refusals):
            if self._is_its_own(reply := self._send(frame)):
                return reply
        self.check_presence()
        raise Refused("only another card answers")

    def _is_its_own(self, reply: bytes) -> bool:
        """Whether a FeliCa reply comes from the card that was reported to PC/SC, by its ID (IDm).

        The IDm's first byte is ignored, since it differs between the systems of one card.
        """
        return reply[3:10] == self.stay.last_seen.uid[1:]

    def _send(self, frame: bytes) -> bytes:
        try:
            return self.stay.attempt(partial(self._felica.exchange_felica, frame))
        except Refused:
            self.stay.activate()  # Silence is a refusal only from a card that is still there.
            raise

    @property
    def has_irreplaceable_state(self) -> bool:
        return self._answers_by_idm

    def check_presence(self) -> None:
        # Address the card by its IDm, so that other cards neither answer nor collide with it.
        if self.stay.state.is_selected and self._answers_by_idm and self.stay.answers(self.ping):
            return
        was_selected = self.stay.state.is_selected
        self.stay.wake()
        if was_selected and self._answers_by_idm:
            self._answers_by_idm = self.stay.answers(self.ping)

    def ping(self) -> None:
        # Unlike Polling, Request Response leaves the card's mode alone.
        idm = self.stay.last_seen.uid
        self._felica.exchange_felica(_REQUEST_RESPONSE + (self._system or idm[:1]) + idm[1:])

    def _forget(self) -> None:
        self._system = b""


def _readdressed(frame: bytes, old: bytes, new: bytes) -> bytes:
    """Return a FeliCa frame with the card ID (IDm) `new` in place of `old`, if it holds `old`.

    A random IDm changes at each reset of the RF field, but applications know only the IDm that the
    card had when it was reported to PC/SC.
    """
    return frame[:3] + new[1:] + frame[10:] if frame[3:10] == old[1:] else frame
