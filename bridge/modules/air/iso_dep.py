"""ISO 14443-4, the reader's side: blocks without CID or NAD.

A block that is lost or damaged is asked about with an R-block. An I-block goes a second time only
after the card has said, by its block number, that it never had it. So no APDU runs twice.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from atr.card import Card, Family
from bridge.modules.air.air_rate import AirRate, rates_of
from bridge.modules.air.frames import FrontEnd, exchange
from bridge.modules.air.presence import PresenceCheck
from bridge.wire.stopwatch import Stopwatch
from bridge.wire.trace import OPEN, Secrecy
from ifd.effort import EFFORT
from ifd.errors import Garbled, Refused, ReplyLost
from ifd.module import AIR_RATES, BASE_RATE, Clock

FRAME_SIZES = (16, 24, 32, 40, 48, 64, 96, 128, 256)
MAX_RESPONSE = 65538

_I_BLOCK, _CHAINING, _R_ACK, _R_NAK = 0x02, 0x10, 0xA2, 0xB2
_DESELECT, _WTX, _RATS = b"\xc2", 0xF2, 0xE0
_PPS, _ATTRIB = b"\xd0\x11", b"\x1d"
_PCB_AND_CRC = 3
_HAS_TA_1, _HAS_TB_1 = 0x10, 0x20
_TIME_UNIT = 4096 / 13.56e6
_DEFAULT_FSCI, _DEFAULT_FWI, _MAX_FWI = 2, 4, 14
_ALLOWANCE = 0.004
"""The standard's delta FWT."""
_PRESENCE_WAIT = 0.04
_ACTIVATION_WAIT = _TIME_UNIT * 2**_DEFAULT_FWI + _ALLOWANCE
_ONLY_THE_PCB = Secrecy(1, 1)
_LONGEST_EXCHANGE = 10.0
"""Seconds for one block and its answer, at the longest waiting time and with a fault of the bus."""


@dataclass(frozen=True, slots=True)
class Parameters:
    frame_size: int
    waiting_time: float
    guard_time: float

    @classmethod
    def of(cls, ats: bytes) -> Self:
        """What it leaves out, or gets wrong, is taken as the standard's default."""
        format_byte = ats[1] if len(ats) > 1 and ats[0] > 1 else _DEFAULT_FSCI
        tb_1_at = 3 if format_byte & _HAS_TA_1 else 2
        fwi, sfgi = _DEFAULT_FWI, 0
        if format_byte & _HAS_TB_1 and len(ats) > tb_1_at:
            fwi, sfgi = divmod(ats[tb_1_at], 16)
        return cls(
            _frame_size(format_byte & 0x0F),
            _fwt(fwi),
            _TIME_UNIT * 2**sfgi if 0 < sfgi <= _MAX_FWI else 0.0,
        )


def waiting_time(card: Card) -> float:
    """The FWT of its ATQB or its ATS."""
    if card.family is Family.B:
        return _fwt(card.answer[-1] >> 4)
    return Parameters.of(card.ats).waiting_time


def _frame_size(code: int) -> int:
    return FRAME_SIZES[min(code, len(FRAME_SIZES) - 1)]


def _fwt(fwi: int) -> float:
    return _TIME_UNIT * (1 << (fwi if fwi <= _MAX_FWI else _DEFAULT_FWI))


class IsoDep:
    """One activation of one card. `frame_size` is the most that the front end holds."""

    def __init__(
        self, front_end: FrontEnd, clock: Clock, frame_size: int, air_rate: int = BASE_RATE
    ) -> None:
        self.air = AirRate(air_rate, self, (Family.A, Family.B))
        self._presence = PresenceCheck(clock)
        self._front_end = front_end
        self._clock = clock
        self._own_frame_size = frame_size
        self._card = Parameters.of(b"")
        self._number = 0
        self._was_garbled = False
        self._in_step = False
        """False once an exchange has broken off: its rest would run into the next."""

    @property
    def rate(self) -> int:
        return self._front_end.rate

    def request_ats(self, card: Card) -> bytes | None:
        """RATS and perhaps PPS, for a card that has just been selected. Its SFGT follows."""
        self._in_step = False
        rats = bytes([_RATS, FRAME_SIZES.index(self._own_frame_size) << 4])
        with suppress(Refused):
            if ats := exchange(self._front_end, rats, _ACTIVATION_WAIT, OPEN):
                self._card, self._number = Parameters.of(ats), 0
                self._presence.restart()
                self._in_step = self.air.agree(replace(card, ats=ats))
        return ats if self._in_step else None

    def attrib(self, card: Card) -> Card | None:
        """The like for a type B card that has just answered (ISO 14443-3, 7.10)."""
        self._in_step = False
        rate = self.air.wanted if self.air.wanted in rates_of(card) else BASE_RATE
        code = AIR_RATES.index(rate)
        frame_size, protocol = divmod(card.answer[10], 16)
        rates_and_size = code << 6 | code << 4 | FRAME_SIZES.index(self._own_frame_size)
        self._card = Parameters(_frame_size(frame_size), waiting_time(card), 0.0)
        frame = _ATTRIB + card.uid + bytes([0, rates_and_size, protocol & 0x07, 0])
        try:
            answer = exchange(self._front_end, frame, self._card.waiting_time + _ALLOWANCE, OPEN)
        except Refused:
            self.air.fall_back()
            return None
        self._presence.restart()
        self._front_end.rate, self._number, self._in_step = rate, 0, True
        return replace(card, mbli=answer[0] >> 4 if answer else 0)

    def change_rate(self, rate: int) -> None:
        """PPS (5.3), with the same rate both ways."""
        self._clock.sleep(self._card.guard_time)
        code = AIR_RATES.index(rate)
        pps = _PPS + bytes([code << 2 | code])
        if exchange(self._front_end, pps, _ACTIVATION_WAIT, OPEN) != _PPS[:1]:
            raise Refused("no answer to PPS")
        self._front_end.rate = rate

    def deselect(self) -> bool:
        self._in_step = False
        return any(
            self._send(_DESELECT, _PRESENCE_WAIT + _ALLOWANCE) == _DESELECT
            for _ in range(EFFORT.short_frames)
        )

    def check_presence(self) -> None:
        """R(NAK) with a number that the card has not had is answered, and changes nothing."""
        self._require_step()
        usual = min(self._card.waiting_time, _PRESENCE_WAIT) + _ALLOWANCE
        self._presence.run(self._send_r_nak, usual)

    def _send_r_nak(self, wait: float) -> None:
        if not self._send(bytes([_R_NAK | self._number]), wait):
            raise Garbled if self._was_garbled else Refused("no answer")

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        self._require_step()
        self._in_step = False
        room = min(self._card.frame_size, self._own_frame_size) - _PCB_AND_CRC
        while len(apdu) > room:
            part, apdu = apdu[:room], apdu[room:]
            self._step(bytes([_I_BLOCK | _CHAINING | self._number]) + part, timeout)
        block = self._step(bytes([_I_BLOCK | self._number]) + apdu, timeout)
        response = block[1:]
        while block[0] & _CHAINING:
            if len(response) > MAX_RESPONSE or not block[1:]:
                raise Refused("a response without end")
            block = self._step(bytes([_R_ACK | self._number]), timeout)
            response += block[1:]
        self._in_step = True
        return response

    def _step(self, block: bytes, timeout: float) -> bytes:
        """Send one block, and get the block that moves the exchange on."""
        is_i_block = block[0] & 0xE0 == 0
        stopwatch = Stopwatch(self._clock, _LONGEST_EXCHANGE)
        awaits_ack = is_i_block and bool(block[0] & _CHAINING)
        # While the card chains, asking again is the same R(ACK).
        ask_again = bytes([_R_NAK | self._number]) if is_i_block else block
        sent, wait, failures = block, self._card.waiting_time, 0
        noise_ends = math.inf
        while failures < EFFORT.blocks and stopwatch.read() < timeout:
            answer = self._send(sent, wait + _ALLOWANCE)
            if self._was_garbled:
                noise_ends = min(noise_ends, self._clock.now() + EFFORT.noise)
                if self._clock.now() < noise_ends:
                    failures = 0  # A garbled block shows that the card is there.
            pcb = answer[0] if answer else None
            wait = self._card.waiting_time
            if pcb == _WTX and len(answer) == 2 and (multiplier := answer[1] & 0x3F):
                sent, failures, noise_ends = bytes([_WTX, multiplier]), 0, math.inf
                wait = min(wait * multiplier, _TIME_UNIT * 2**_MAX_FWI)
                continue
            if pcb is not None and self._moves_on(answer, awaits_ack):
                self._number ^= 1
                return answer
            never_had_it = sent == ask_again and answer == bytes([_R_ACK | self._number ^ 1])
            sent = block if never_had_it else ask_again
            if sent != block or not is_i_block:
                failures += 1
            if failures > 1 and not never_had_it:
                # It has had its time twice. A card that is still there has its answer ready.
                wait = min(wait, _PRESENCE_WAIT)
        raise Refused("the card does not answer")

    def _moves_on(self, answer: bytes, awaits_ack: bool) -> bool:
        if awaits_ack:
            return answer == bytes([_R_ACK | self._number])
        return answer[0] & ~_CHAINING == _I_BLOCK | self._number

    def _send(self, block: bytes, wait: float) -> bytes:
        """Empty if no sound block came. A fault of the bus is mended like one of the air."""
        self._was_garbled = False
        try:
            return exchange(self._front_end, block, wait, _ONLY_THE_PCB)
        except (Refused, ReplyLost) as error:
            self._was_garbled = isinstance(error, Garbled)
            self.air.note_loss()
            return b""

    def _require_step(self) -> None:
        if not self._in_step:
            raise Refused("no card is in ISO 14443-4")
