"""This file simulates a smart card's frame size (FSC), waiting time (FWT) and S(WTX) requests.

These are the parts of ISO 14443-4 that a module with its own firmware hides from its host.
"""

import math
from typing import NamedTuple

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.iso_dep import CID_FOLLOWS, FRAME_SIZES, R_ACK, R_NAK, IsoDepA
from bridge.sim.cards.type_b import TypeBCard

WTX = 0xF2

_UNIT = 4096 / 13.56e6
_LONGEST_WAIT, _MAX_WTXM = _UNIT * 2**14, 59
# The fraction of its waiting time that a card uses before it asks for more.
_SHARE = 0.9
#: How many times a module's firmware asks again for a block. The number is a guess.
RETRIES = 2


class WaitingTime(NamedTuple):
    """This tuple holds an ISO 14443-4 card's frame waiting time integer (FWI).

    Its methods compute how long a reader waits for that card's answers.
    """

    fwi: int = 4

    @classmethod
    def of_ats(cls, ats: bytes) -> "WaitingTime":
        """Return the frame waiting time that a type A card declares in its ATS."""
        return cls(_format_and_times(ats)[1] >> 4)

    @classmethod
    def of_protocol_info(cls, info: bytes) -> "WaitingTime":
        """Return the frame waiting time that a type B card declares in its ATQB's protocol info."""
        return cls(info[2] >> 4) if len(info) > 2 else cls()

    @classmethod
    def of_card(cls, card: IsoDepA | TypeBCard) -> "WaitingTime":
        if isinstance(card, TypeBCard):
            return cls.of_protocol_info(card.protocol_info)
        return cls.of_ats(card.ats)

    @property
    def fwt(self) -> float:
        """Return the card's frame waiting time (FWT) in seconds (ISO 14443-4, 7.2)."""
        fwi = 4 if self.fwi == 15 else self.fwi  # 15 is reserved, and counts as the default.
        return _UNIT * (1 << fwi)

    def wtxm(self, left: float) -> int:
        """Return the waiting time multiplier (WTXM) that a simulated card asks for in an S(WTX).

        `left` is the seconds that the card still needs to process its command.
        """
        wanted = math.ceil(left / (_SHARE * self.fwt))
        return min(wanted, _MAX_WTXM, round(_LONGEST_WAIT / self.fwt))

    def runs_out(self, work: float, silent_from: float) -> float:
        """Return when a reader's wait ends for an ISO 14443-4 card that goes silent in a command.

        The command needs `work` seconds, and the card asks for waiting time extensions until
        `silent_from`. All times are in seconds from the block that carried the command.
        """
        since, granted = 0.0, self.fwt
        while True:
            asks_at = since + _SHARE * granted
            if asks_at >= work or asks_at > silent_from:
                return since + granted
            since, granted = asks_at, self.fwt * self.wtxm(work - asks_at)

    def gives_up_after(self, work: float, silent_from: float) -> float:
        """Return the seconds from a command until a reader gives up on a silent ISO 14443-4 card.

        The reader waits until the last waiting time that it granted ends, and then one frame
        waiting time (FWT) for each R(NAK) that it sends as a retry.
        """
        return self.runs_out(work, silent_from) + RETRIES * self.fwt


def frame_size(ats: bytes) -> int:
    """Return the largest frame, in bytes, that a card accepts according to its ATS (the FSC)."""
    return FRAME_SIZES[min(_format_and_times(ats)[0] & 0x0F, 8)]


def start_up_guard(ats: bytes) -> float:
    """Return the seconds for which a card ignores frames after sending its ATS (the SFGT)."""
    sfgi = _format_and_times(ats)[1] & 0x0F
    return _UNIT * (1 << sfgi) if 0 < sfgi < 15 else 0.0


def _format_and_times(ats: bytes) -> tuple[int, int]:
    """Return the bytes T0 and TB(1) of an ATS, with the default for any that is absent."""
    ats = ats[: ats[0]] if ats else b""
    t0 = ats[1] if len(ats) > 1 else 0x02
    tb_at = 3 if t0 & 0x10 else 2
    return t0, ats[tb_at] if t0 & 0x20 and len(ats) > tb_at else 0x40


def _kind_of_empty(block: bytes) -> int | None:
    """Return an ISO 14443-4 block's PCB without its block number and its CID flag.

    Return None unless the block is a header alone, as an R-block is.
    """
    if not block:
        return None
    header_size = 2 if block[0] & CID_FOLLOWS else 1
    return block[0] & ~(CID_FOLLOWS | 1) if len(block) == header_size else None


class TimedProtocol:
    """This wrapper makes a simulated ISO 14443-4 card take time to process its commands.

    It sends the reader S(WTX) requests for more time when needed. It is used from the card's ATS,
    or the card's answer to ATTRIB, until the card leaves the ISO 14443-4 protocol.
    """

    def __init__(self, card: IsoDepA | TypeBCard) -> None:
        self._card = card
        if isinstance(card, TypeBCard):
            self.fsc, self.sfgt = FRAME_SIZES[min(card.protocol_info[1] >> 4, 8)], 0.0
        else:
            self.fsc, self.sfgt = frame_size(card.ats), start_up_guard(card.ats)
        self._time = WaitingTime.of_card(card)
        # While the card works, these hold the block that will answer, the seconds of work left, and
        # the pending S(WTX) request.
        self._held, self._left, self._request = b"", 0.0, b""

    def answer(self, block: bytes) -> tuple[bytes, float]:
        """Return the card's answer to an ISO 14443-4 block, and the delay before it in seconds."""
        if self._request:
            kind = _kind_of_empty(block)
            if block == self._request:
                return self._work(self._time.fwt * block[-1])
            if kind in (R_ACK, R_NAK):
                if block[0] & 1 == self._held[0] & 1:
                    return self._request, 0.0
                if kind == R_ACK:
                    raise NoAnswer
                return self._card.transceive(block), 0.0
        self._held = self._card.transceive(block)
        self._left = self._card.take_time_owed()
        return self._work(self._time.fwt)

    def _work(self, granted: float) -> tuple[bytes, float]:
        """Let a simulated card process its command for up to `granted` seconds, the reader's limit.

        Return the card's next ISO 14443-4 block and the seconds used. The block is an S(WTX)
        request for more time if work remains, and otherwise the card's answer.
        """
        seconds = min(self._left, _SHARE * granted)
        self._left -= seconds
        wtxm = self._time.wtxm(self._left)
        head = [WTX | CID_FOLLOWS, *self._held[1:2]] if self._held[0] & CID_FOLLOWS else [WTX]
        self._request = bytes([*head, wtxm]) if wtxm else b""
        return self._request or self._held, seconds
