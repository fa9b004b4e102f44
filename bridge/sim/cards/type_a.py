"""This file simulates the activation of a type A card (ISO 14443-3, 6.3).

    IDLE --REQA, WUPA--> READY --SELECT--> ACTIVE --HLTA--> HALT
    HALT --WUPA--------> READY

Anything unexpected in READY or ACTIVE, a request included, sends the card back to where it
was woken from. So does an anticollision frame with another card's bits.
"""

import math
from enum import Enum, auto
from functools import reduce
from operator import xor

from bridge.sim.cards.card import Card, CardError, NoAnswer

REQA, WUPA, HLTA = b"\x26", b"\x52", b"\x50\x00"
SEL = (0x93, 0x95, 0x97)
ANTICOLLISION, SELECT = 0x20, 0x70
CASCADE_TAG = 0x88
UID_INCOMPLETE = b"\x04"


class State(Enum):
    """These are the states of a powered ISO 14443 card (ISO 14443-3, 6.3)."""

    IDLE = auto()
    READY = auto()
    ACTIVE = auto()
    HALT = auto()


def cascade(uid: bytes) -> list[bytes]:
    """Split a type A UID into cascade levels, each four bytes and a BCC (ISO 14443-3, 6.5.4)."""
    parts = [bytes([CASCADE_TAG]) + uid[start : start + 3] for start in range(0, len(uid) - 4, 3)]
    return [part + bytes([reduce(xor, part)]) for part in (*parts, uid[-4:])]


def anticollision_frame(level: int, part: bytes, bits: int) -> bytes:
    """Build a type A anticollision frame for one cascade level (ISO 14443-3, 6.5.3).

    The frame asks each card whose UID at that level starts with the first `bits` bits of `part` to
    send the remaining bits.
    """
    known = int.from_bytes(part, "little") & ((1 << bits) - 1)
    whole_bytes, extra_bits = divmod(bits, 8)
    nvb = ANTICOLLISION + (whole_bytes << 4) + extra_bits
    return bytes([SEL[level], nvb]) + known.to_bytes(math.ceil(bits / 8), "little")


def known_bits(frame: bytes) -> int | None:
    """Return how many UID bits a type A anticollision frame carries, or None for another frame."""
    if len(frame) < 2 or frame[0] not in SEL or frame[1] & 0x08:
        return None
    bits = 8 * ((frame[1] >> 4) - 2) + (frame[1] & 0x07)
    return bits if 0 <= bits < 40 and len(frame) == 2 + math.ceil(bits / 8) else None


class TypeACard(Card):
    """This base class gives a simulated ISO 14443 type A card its wake-up, selection and halt."""

    family = "a"
    #: The SAK of each cascade level but the last.
    leading_sak = UID_INCOMPLETE

    def __init__(self, uid: bytes, memory: bytes, atqa: int, sak: int) -> None:
        super().__init__(uid, memory)
        self.atqa = atqa
        self.sak = sak
        self.state = self._woken_from = State.IDLE
        self._level = 0
        #: This is set when the card leaves a selection or loses power, so that an adapter that
        #: keeps state for the card knows to clear it.
        self.selection_ended = True

    def reset(self) -> None:
        self._end_selection(State.IDLE)

    def transceive(self, frame: bytes) -> bytes:
        if self.state in (State.IDLE, State.HALT):
            return self._wake(frame)
        try:
            if self.state is State.READY:
                return self._select(frame)
            if frame == HLTA:
                self._woken_from = State.HALT
            if frame in (HLTA, REQA, WUPA, b""):
                raise NoAnswer
            return self._execute(frame)
        except CardError:
            self._end_selection(self._woken_from)
            raise

    def second_step(self, frame: bytes) -> int:
        """Return the size in bytes of the frame that a simulated card expects after this frame.

        Some commands, such as a MIFARE Classic WRITE, take two frames. Return 0 unless `frame` is
        the first of two. Raise Nak if the card refuses that first frame.
        """
        return 0

    def joins_steps(self, frame: bytes) -> bool:
        """Return whether a frame for a simulated card holds both parts of a two-frame command.

        A MIFARE Classic WRITE is one: on the air, the block number and the data are separate
        frames.
        """
        return False

    def takes_bare(self, frame: bytes, last_bits: int) -> bool:
        """Return whether the simulated card takes a frame as a proprietary command with no CRC."""
        return False

    def _parts(self) -> list[bytes]:
        return cascade(self.uid)

    def _execute(self, frame: bytes) -> bytes:
        """Return the type A card's answer to a frame that it gets in the ACTIVE state."""
        raise NoAnswer

    def _end_selection(self, state: State) -> None:
        """Deselect the simulated card and put it in the ISO 14443-3 state `state`.

        Subclasses end any authentication too.
        """
        self.state = state
        self.selection_ended = True

    def _wake(self, frame: bytes) -> bytes:
        if frame != WUPA and (frame != REQA or self.state is State.HALT):
            raise NoAnswer
        self._woken_from, self.state, self._level = self.state, State.READY, 0
        return self.atqa.to_bytes(2, "little")

    def _select(self, frame: bytes) -> bytes:
        parts = self._parts()
        if (bits := known_bits(frame)) is not None and frame[0] == SEL[self._level]:
            return _rest_of(parts[self._level], frame[2:], bits)
        if frame != bytes([SEL[self._level], SELECT]) + parts[self._level]:
            raise NoAnswer
        self._level += 1
        if self._level < len(parts):
            return self.leading_sak
        self.state = State.ACTIVE
        return bytes([self.sak])


def _rest_of(part: bytes, known: bytes, bits: int) -> bytes:
    """Return a card's answer to an anticollision frame: the rest of its UID's cascade level.

    In a byte that is split between reader and card, the card's bits keep their places and the
    reader's are zeros. Raise NoAnswer if the reader's bits are not this card's.
    """
    own, mask = int.from_bytes(part, "little"), (1 << bits) - 1
    if (own ^ int.from_bytes(known, "little")) & mask:
        raise NoAnswer
    return (own & ~mask).to_bytes(len(part), "little")[bits // 8 :]
