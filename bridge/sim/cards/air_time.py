"""How long frames take on the air. Every simulated module takes its figures from here.

A `rate` is ISO 14443's code: 0, 1, 2 and 3 are 106, 212, 424 and 848 kbit/s.
"""

from typing import NamedTuple

CARRIER = 13.56e6
BIT_TIME = 128 / CARRIER
FRAME_DELAY = 1236 / CARRIER
CRC_SIZE = 2


class Coding(NamedTuple):
    """One direction, in bit times of 106 kbit/s."""

    byte: float
    #: The frame's start and end.
    overhead: float

    def time(self, size: float, rate: int = 0) -> float:
        """`size` is in bytes, with any CRC."""
        return (size * self.byte + self.overhead) * BIT_TIME / (1 << rate)


class Timing(NamedTuple):
    to_card: Coding
    from_card: Coding
    #: Seconds from the end of the reader's frame to the card's, and from that to the next.
    delay: float
    guard: float

    def request(self, size: float, rate: int = 0) -> float:
        return self.to_card.time(size, rate)

    def answer(self, size: float, rate: int = 0) -> float:
        """From the end of the request until the reader may send again."""
        return self.delay + self.from_card.time(size, rate) + self.guard


# ISO 14443-2 and -3: each byte has a parity bit.
TYPE_A = Timing(Coding(9, 2), Coding(9, 2), FRAME_DELAY, 1172 / CARRIER)
# Each byte has a start and a stop bit. The card takes all the gaps that ISO 14443-3 allows it.
_TYPE_B = Timing(Coding(10, 25), Coding(12, 25), (4096 + 3200) / CARRIER, 1792 / CARRIER)
#: By a card's family.
TIMINGS = {
    "a": TYPE_A,
    "b": _TYPE_B,
    "sr": _TYPE_B,
    # A Topaz takes each byte as a frame, with a pause after it.
    "topaz": TYPE_A._replace(to_card=Coding(38, 0)),
    # Eight bytes of preamble and sync. The delay is that of a polling's first time slot.
    "felica": Timing(Coding(8, 64), Coding(8, 64), 512 * 64 / CARRIER, 6800 / CARRIER),
    # ISO 15693-2 at 26 kbit/s: 1 out of 4, and one subcarrier.
    "iso15693": Timing(Coding(32, 12), Coding(32, 32), 4384 / CARRIER, 4192 / CARRIER),
}

#: From one of a polling's time slots to the next.
FELICA_SLOT = 256 * 64 / CARRIER
#: In bytes: a request of seven bits, and an ACK or a NAK of four.
SHORT_FRAME, NIBBLE = 7 / 9, 4 / 9
#: After a Classic's authentication command: its challenge, and the reader's answer.
CHALLENGE_TIME = TYPE_A.answer(4) + TYPE_A.request(8)
#: And then the card's answer.
AUTHENTICATION_TIME = CHALLENGE_TIME + TYPE_A.answer(4)
#: A Classic confirms the operand of a value operation by silence, which a reader waits out.
OPERAND_SILENCE = 0.005
#: And so it does after HLTA (ISO 14443-3).
HALT_SILENCE = 0.001


def type_a_time(bits: int, rate: int = 0) -> float:
    """For a frame that may end within a byte."""
    return TYPE_A.to_card.time((bits + bits // 8) / 9, rate)
