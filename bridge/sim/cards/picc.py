"""This file presents a simulated type A card to a front-end chip, as frames are on the air.

It adds partial bytes, CRCs, four-bit answers and two-step commands. The cards themselves take whole
commands without a CRC, as the other modules give them.
"""

import math
from contextlib import suppress
from typing import NamedTuple, NoReturn

from bridge.sim.cards.air_time import AUTHENTICATION_TIME, FRAME_DELAY, type_a_time
from bridge.sim.cards.bit_rates import SLOWEST
from bridge.sim.cards.card import CardError, Nak, NoAnswer
from bridge.sim.cards.classic import AUTH_A, AUTH_B, WRITE, Classic
from bridge.sim.cards.crc import with_crc
from bridge.sim.cards.iso_dep import IsoDepA
from bridge.sim.cards.type_a import REQA, WUPA, State, TypeACard, known_bits
from bridge.sim.cards.waiting_time import TimedProtocol

_ACK, _NAK_REFUSED, _NAK_CRC = 0xA, 0x0, 0x1
# A Classic sets this bit in a NAK while its transfer buffer is invalid, and a NAK always makes the
# buffer invalid.
_NAK_CLASSIC = 0x4


class Frame(NamedTuple):
    """This tuple is a frame that a reader sends to a simulated ISO 14443 type A card.

    A frame with no data stands for a signal that the card cannot decode.
    """

    data: bytes
    #: How many bits of the last byte are sent. 0 means all eight.
    last_bits: int = 0
    #: The frame's data without its CRC, or None unless it has a correct CRC.
    command: bytes | None = None
    ciphered: bool = False
    #: The Classic key and the UID, if the reader goes on to authenticate.
    secret: bytes = b""


class Response(NamedTuple):
    """This tuple is a type A card's answer on the air, with the delay before it in seconds."""

    data: bytes
    delay: float = FRAME_DELAY
    #: How many bits of the first byte are not sent.
    skipped: int = 0
    #: How many bits of the last byte are sent. 0 means all eight.
    last_bits: int = 0

    @property
    def bits(self) -> int:
        """Return how many data bits the card's answer has on the air."""
        unsent = 8 - self.last_bits if self.last_bits else 0
        return 8 * len(self.data) - self.skipped - unsent


#: This response stands for all the frames of a successful Classic authentication.
AUTHENTICATED = Response(b"", AUTHENTICATION_TIME)


class Picc:
    """This adapter makes a simulated type A card handle frames as they are on the air.

    It adds CRCs, partial bytes, four-bit ACKs and NAKs, two-step commands and timing.
    """

    def __init__(self, card: TypeACard) -> None:
        self._card = card
        self._clear_state()

    def _clear_state(self) -> None:
        self._card.selection_ended = False
        self._first_step, self._second_size = b"", 0
        self._protocol: TimedProtocol | None = None
        self._busy_until = -math.inf

    def hear(self, frame: Frame, now: float | None) -> Response:
        """Give a reader's frame to the type A card and return its response, or raise NoAnswer.

        `now` is the time in seconds at which the frame ends, or None to ignore timing. A card that
        is still busy at that time does not hear the frame.
        """
        if self._card.selection_ended:
            self._clear_state()
        if now is not None and now < self._busy_until:
            raise NoAnswer
        had_protocol = self._protocol is not None
        _, rate = self._card.rates or SLOWEST
        response = self._respond(frame)
        if now is not None:
            guard = self._protocol.sfgt if self._protocol and not had_protocol else 0.0
            self._busy_until = now + response.delay + type_a_time(response.bits, rate) + guard
        return response

    def _respond(self, frame: Frame) -> Response:
        card = self._card
        expects_cipher = isinstance(card, Classic) and card.authenticated is not None
        if frame.ciphered != expects_cipher:
            self._reject_as_noise()
        if self._protocol:
            if frame.command is None or len(frame.data) > self._protocol.fsc:
                self._reject_as_noise()
            block, seconds = self._protocol.answer(frame.command)
            return Response(with_crc(block), max(seconds, FRAME_DELAY))
        if card.takes_bare(frame.data, frame.last_bits):
            return self._run(frame.data)
        if card.state is not State.ACTIVE:
            return self._activate(frame)
        if frame.command is None:
            if frame.last_bits or len(frame.data) < 3 or self._has_only_iso_dep():
                self._reject_as_noise()
            return self._nak(_NAK_CRC)
        try:
            return self._execute(frame.command, frame.secret)
        except Nak:
            return self._nak(_NAK_REFUSED)

    def _activate(self, frame: Frame) -> Response:
        data, card = frame.data, self._card
        if data in (REQA, WUPA) and frame.last_bits == 7:
            return Response(card.transceive(data))
        if (bits := known_bits(data)) is not None and bits % 8 == frame.last_bits:
            return Response(card.transceive(data), skipped=frame.last_bits)
        if frame.command is None or len(frame.command) != 7 or known_bits(frame.command):
            self._reject_as_noise()
        return Response(with_crc(card.transceive(frame.command)))

    def _execute(self, command: bytes, secret: bytes) -> Response:
        card = self._card
        if first := self._first_step:
            self._first_step = b""
            if len(command) != self._second_size:
                self._reject_as_noise()
            response = self._run(first + command)
            if first[0] != WRITE:
                raise NoAnswer  # A value operation confirms its operand by silence.
            return response
        if isinstance(card, Classic) and len(command) == 2 and command[0] in (AUTH_A, AUTH_B):
            if secret:
                card.transceive(command + secret)
                return AUTHENTICATED
            # The reader has no key, so no frame that follows this challenge can be right.
            self._send_noise()
            return Response(card.random.randbytes(4))
        if card.joins_steps(command):
            self._reject_as_noise()
        if size := card.second_step(command):
            self._first_step, self._second_size = command, size
            return Response(bytes([_ACK]), last_bits=4)
        return self._run(command)

    def _run(self, command: bytes) -> Response:
        card, writes = self._card, self._card.writes
        data = card.transceive(command)
        if isinstance(card, IsoDepA) and card.in_protocol:
            self._protocol = TimedProtocol(card)
        delay = FRAME_DELAY
        if card.writes != writes:
            delay += card.write_time
        if data:
            return Response(with_crc(data), delay)
        return Response(bytes([_ACK]), delay, last_bits=4)

    def _has_only_iso_dep(self) -> bool:
        return isinstance(self._card, IsoDepA) and not isinstance(self._card, Classic)

    def _nak(self, code: int) -> Response:
        self._send_noise()
        if isinstance(self._card, Classic):
            code |= _NAK_CLASSIC
        return Response(bytes([code]), last_bits=4)

    def _reject_as_noise(self) -> NoReturn:
        """Make a simulated card treat a reader's frame as undecodable noise, and raise NoAnswer."""
        self._send_noise()
        raise NoAnswer

    def _send_noise(self) -> None:
        """Give the simulated type A card an invalid frame, as RF noise would.

        That deselects the card, unless the card has entered the ISO 14443-4 protocol.
        """
        with suppress(CardError):
            self._card.transceive(b"")
