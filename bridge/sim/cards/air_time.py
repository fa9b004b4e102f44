"""This file says how long frames take on the air, for every simulated module.

A `rate` is ISO 14443's code: 0, 1, 2 and 3 are 106, 212, 424 and 848 kbit/s.
"""

from typing import NamedTuple

CARRIER = 13.56e6
BIT_TIME = 128 / CARRIER
FRAME_DELAY = 1236 / CARRIER
CRC_SIZE = 2


class Coding(NamedTuple):
    """This tuple holds the constants from which the duration of an RF frame is computed.

    They are a time for each byte and a fixed time for each frame, both in bit times at 106 kbit/s.
    They apply to one direction, either to a card or from it.
    """

    byte: float
    #: The bit times that the frame's start and end take together.
    overhead: float

    def time(self, size: float, rate: int = 0) -> float:
        """Return the seconds that a frame of `size` bytes, with any CRC, takes on the air."""
        return (size * self.byte + self.overhead) * BIT_TIME / (1 << rate)


class Timing(NamedTuple):
    """This tuple gives the durations of a card family's RF frames, and the pauses between them."""

    to_card: Coding
    from_card: Coding
    #: Seconds from the end of the reader's frame to the start of the card's answer.
    delay: float
    # Seconds from the end of the card's answer until the reader may send again.
    guard: float

    def request(self, size: float, rate: int = 0) -> float:
        """Return the seconds that a reader takes to send a frame of `size` bytes to a card."""
        return self.to_card.time(size, rate)

    def answer(self, size: float, rate: int = 0) -> float:
        """Return the seconds from the end of a reader's request until the reader may send again.

        That covers the card's delay, its answer of `size` bytes, and the guard time.
        """
        return self.delay + self.from_card.time(size, rate) + self.guard


# In type A each byte has a parity bit (ISO 14443-2 and -3). For the delay, see ISO 14443-3,
# 6.2.1.1.
TYPE_A = Timing(Coding(9, 2), Coding(9, 2), FRAME_DELAY, 1172 / CARRIER)
# In type B each byte has a start and a stop bit. It is a guess, on the slow side, that the card
# takes all the gaps that ISO 14443-3 allows.
_TYPE_B = Timing(Coding(10, 25), Coding(12, 25), (4096 + 3200) / CARRIER, 1792 / CARRIER)
#: The timing of each value of `Card.family`.
TIMINGS = {
    "a": TYPE_A,
    "b": _TYPE_B,
    "sr": _TYPE_B,
    # A Topaz takes each byte as a frame, with a pause after it. The total is a guess.
    "topaz": TYPE_A._replace(to_card=Coding(38, 0)),
    # A FeliCa frame has eight bytes of preamble and sync. The delay is a guess: it is that of a
    # polling's first time slot.
    "felica": Timing(Coding(8, 64), Coding(8, 64), 512 * 64 / CARRIER, 6800 / CARRIER),
    # These are for 26 kbit/s, with 1-out-of-4 coding and one subcarrier (ISO 15693-2).
    "iso15693": Timing(Coding(32, 12), Coding(32, 32), 4384 / CARRIER, 4192 / CARRIER),
}

#: Seconds from one time slot of a FeliCa polling to the next.
FELICA_SLOT = 256 * 64 / CARRIER
#: The sizes, in bytes, of a request of seven bits and of an ACK or a NAK of four.
SHORT_FRAME, NIBBLE = 7 / 9, 4 / 9
#: Seconds for a Classic's challenge and the reader's response, after an authentication command.
CHALLENGE_TIME = TYPE_A.answer(4) + TYPE_A.request(8)
#: Seconds for all three frames that follow a Classic's authentication command.
AUTHENTICATION_TIME = CHALLENGE_TIME + TYPE_A.answer(4)
#: Seconds that a reader waits for the silence by which a Classic confirms the operand of a value
#: operation. The figure is a guess.
OPERAND_SILENCE = 0.005
#: Seconds that a reader waits for the silence by which a card confirms HLTA (ISO 14443-3, 6.4.3).
HALT_SILENCE = 0.001


def type_a_time(bits: int, rate: int = 0) -> float:
    """Return the seconds on the air of an ISO 14443 type A frame that has `bits` data bits.

    The frame may end within a byte.
    """
    return TYPE_A.to_card.time((bits + bits // 8) / 9, rate)
