"""The part of ISO 14443-4 that other modules hide: a card's FSC, its FWT, and S(WTX)."""

import math

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.iso_dep import FRAME_SIZES, R_ACK, R_NAK, IsoDepA

WTX = 0xF2

_UNIT = 4096 / 13.56e6
_LONGEST_WAIT, _MAX_WTXM = _UNIT * 2**14, 59
# How much of its waiting time a card uses up.
_SHARE = 0.9


class TimedProtocol:
    """From a card's ATS until it leaves the protocol."""

    def __init__(self, card: IsoDepA) -> None:
        self._card = card
        ats = card.ats[: card.ats[0]] if card.ats else b""
        t0 = ats[1] if len(ats) > 1 else 0x02
        tb_at = 3 if t0 & 0x10 else 2
        fwi, sfgi = divmod(ats[tb_at] if t0 & 0x20 and len(ats) > tb_at else 0x40, 16)
        self.fsc = FRAME_SIZES[min(t0 & 0x0F, 8)]
        self._fwt = _UNIT * 2 ** (4 if fwi == 15 else fwi)
        #: For how long the card is deaf after its ATS.
        self.sfgt = _UNIT * 2**sfgi if 0 < sfgi < 15 else 0.0
        # While it works: the block that will answer, the seconds left, and its S(WTX).
        self._held, self._left, self._request = b"", 0.0, b""

    def answer(self, block: bytes) -> tuple[bytes, float]:
        """The card's block, and the seconds before it."""
        if self._request:
            if block == self._request:
                return self._work(self._fwt * block[1])
            if len(block) == 1 and block[0] & ~1 in (R_ACK, R_NAK):
                if block[0] & 1 == self._held[0] & 1:
                    return self._request, 0.0
                if block[0] & ~1 == R_ACK:
                    raise NoAnswer
                return self._card.transceive(block), 0.0
        self._held = self._card.transceive(block)
        self._left = self._card.take_time_owed()
        return self._work(self._fwt)

    def _work(self, granted: float) -> tuple[bytes, float]:
        seconds = min(self._left, _SHARE * granted)
        self._left -= seconds
        wanted = math.ceil(self._left / (_SHARE * self._fwt))
        wtxm = min(wanted, _MAX_WTXM, round(_LONGEST_WAIT / self._fwt))
        self._request = bytes([WTX, wtxm]) if wtxm else b""
        return self._request or self._held, seconds
