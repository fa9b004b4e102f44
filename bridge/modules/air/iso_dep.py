"""Implements the reader's side of the block protocol of ISO 14443-4, without CID or NAD.

A lost or damaged block is asked for again with an R-block (7.5.4). An I-block is sent a second time
only after the card has shown, by its block number (7.5.3), that it never received it. So no APDU
runs twice.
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
"""The frame sizes in bytes, indexed by their codes FSDI and FSCI."""
MAX_RESPONSE = 65538

_I_BLOCK, _CHAINING, _R_ACK, _R_NAK = 0x02, 0x10, 0xA2, 0xB2
_DESELECT, _WTX, _RATS = b"\xc2", 0xF2, 0xE0
_PPS, _ATTRIB = b"\xd0\x11", b"\x1d"
_PCB_AND_CRC = 3
_HAS_TA_1, _HAS_TB_1 = 0x10, 0x20
_TIME_UNIT = 4096 / 13.56e6
"""The unit of the frame waiting time and the guard time, in seconds."""
_DEFAULT_FSCI, _DEFAULT_FWI, _MAX_FWI = 2, 4, 14
_ALLOWANCE = 0.004
"""The seconds that the reader waits beyond the frame waiting time: the standard's delta FWT."""
PRESENCE_WAIT = 0.04
"""The most seconds to wait for a smart card's answer to a block that needs no work, such as R(NAK).

It is a guess: ISO 14443-4 allows the whole frame waiting time, which would delay each removal.
"""
_ACTIVATION_WAIT = _TIME_UNIT * 2**_DEFAULT_FWI + _ALLOWANCE
"""The seconds to wait for a smart card's answer to RATS or PPS. ISO 14443-4 gives it 4.8 ms."""
_ONLY_THE_PCB = Secrecy(1, 1)
_LONGEST_EXCHANGE = 10.0
"""The most seconds for a block and its answer, at the longest FWT and with a bus fault."""


@dataclass(frozen=True, slots=True)
class Parameters:
    """A smart card's ISO 14443-4 parameters: frame size in bytes, FWT and SFGT in seconds."""

    frame_size: int
    waiting_time: float
    guard_time: float

    @classmethod
    def of(cls, ats: bytes) -> Self:
        """Read a smart card's frame size, waiting time and guard time from its ATS.

        A value that is missing or invalid gets its default (ISO 14443-4, 5.2).
        """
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
    """Return a smart card's frame waiting time (FWT) in seconds, from its ATQB or its ATS."""
    if card.family is Family.B:
        return _fwt(card.answer[-1] >> 4)
    return Parameters.of(card.ats).waiting_time


def _frame_size(code: int) -> int:
    return FRAME_SIZES[min(code, len(FRAME_SIZES) - 1)]


def _fwt(fwi: int) -> float:
    return _TIME_UNIT * (1 << (fwi if fwi <= _MAX_FWI else _DEFAULT_FWI))


class IsoDep:
    """Activates a smart card and exchanges APDUs with it, by the blocks of ISO 14443-4.

    `frame_size` is the longest frame in bytes that the front-end chip holds. `air_rate` is the
    highest bit rate to use, in kbit/s.
    """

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
        """Whether the card can take a block.

        The rest of a broken exchange would run into the next.
        """

    @property
    def rate(self) -> int:
        return self._front_end.rate

    def request_ats(self, card: Card) -> bytes | None:
        """Send RATS to a type A card that was just selected, and PPS if a higher rate is wanted.

        Returns the card's ATS, or None after a failure. The caller must wait for the card's guard
        time (SFGT) before the next frame.
        """
        self._in_step = False
        rats = bytes([_RATS, FRAME_SIZES.index(self._own_frame_size) << 4])
        with suppress(Refused):
            if ats := exchange(self._front_end, rats, _ACTIVATION_WAIT, OPEN):
                self._card, self._number = Parameters.of(ats), 0
                self._presence.restart()
                self._in_step = self.air.agree(replace(card, ats=ats))
        return ats if self._in_step else None

    def attrib(self, card: Card) -> Card | None:
        """Activate a type B card that has just sent its ATQB, by ATTRIB (ISO 14443-3, 7.10).

        Returns the card with the buffer size (MBLI) from its answer (7.11), or None after a
        failure.
        """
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
        """Switch a smart card to a bit rate in kbit/s, both ways, by PPS (ISO 14443-4, 5.3)."""
        self._clock.sleep(self._card.guard_time)
        code = AIR_RATES.index(rate)
        pps = _PPS + bytes([code << 2 | code])
        if exchange(self._front_end, pps, _ACTIVATION_WAIT, OPEN) != _PPS[:1]:
            raise Refused("no answer to PPS")
        self._front_end.rate = rate

    def deselect(self) -> bool:
        """Send the active smart card S(DESELECT), and return whether it has confirmed that."""
        self._in_step = False
        return any(
            self._send(_DESELECT, PRESENCE_WAIT + _ALLOWANCE) == _DESELECT
            for _ in range(EFFORT.short_frames)
        )

    def check_presence(self) -> None:
        """Check that the active smart card is still in the field. Raises Refused if not.

        The card answers an R(NAK) with a block number that it has not had, and keeps its state (ISO
        14443-4, 7.5.4).
        """
        self._require_step()
        usual = min(self._card.waiting_time, PRESENCE_WAIT) + _ALLOWANCE
        self._presence.run(self._send_r_nak, usual)

    def _send_r_nak(self, wait: float) -> None:
        if not self._send(bytes([_R_NAK | self._number]), wait):
            raise Garbled if self._was_garbled else Refused("no answer")

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        """Send the active smart card an APDU, and return its response, chaining both if need be.

        `timeout` is the most seconds for each block. Raises Refused if the exchange breaks off.
        """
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
        """Send a smart card one ISO 14443-4 block, and return the card's next block in sequence.

        It grants the card's requests for more time, and recovers from lost or damaged blocks.
        """
        is_i_block = block[0] & 0xE0 == 0
        stopwatch = Stopwatch(self._clock, _LONGEST_EXCHANGE)
        awaits_ack = is_i_block and bool(block[0] & _CHAINING)
        # While the card chains its response, the way to ask again is the same R(ACK).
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
                # The card has had its waiting time twice. If it is there, its answer is ready.
                wait = min(wait, PRESENCE_WAIT)
        raise Refused("the card does not answer")

    def _moves_on(self, answer: bytes, awaits_ack: bool) -> bool:
        if awaits_ack:
            return answer == bytes([_R_ACK | self._number])
        return answer[0] & ~_CHAINING == _I_BLOCK | self._number

    def _send(self, block: bytes, wait: float) -> bytes:
        """Send a smart card one block, and return its answer, or empty bytes without a valid one.

        A fault on the bus to the chip is treated like a frame that was lost on the air.
        """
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
