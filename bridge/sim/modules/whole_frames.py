"""This file computes the air time of card commands that the simulator passes as single frames.

Such a frame has no CRC, and may stand for both steps of a MIFARE Classic command.
"""

from bridge.sim.cards import air_time as air
from bridge.sim.cards.air_time import CRC_SIZE, TIMINGS, TYPE_A
from bridge.sim.cards.classic import AUTH_A, AUTH_B, DECREMENT, INCREMENT, RESTORE, WRITE
from bridge.sim.cards.type_a import REQA, WUPA, known_bits

_AUTHENTICATIONS = {(AUTH_A, 12), (AUTH_B, 12)}
_VALUE_OPERATIONS = {(DECREMENT, 6), (INCREMENT, 6), (RESTORE, 6)}
_TWO_STEPS = {(WRITE, 18), *_VALUE_OPERATIONS}
_COMMAND_TIME = TYPE_A.request(2 + CRC_SIZE)
_FIRST_STEP_TIME = _COMMAND_TIME + TYPE_A.answer(air.NIBBLE)


def request_time(family: str, frame: bytes, rate: int) -> float:
    """Return the seconds that a card command takes on the air, until the reader's last frame ends.

    For a MIFARE Classic command in two steps, that includes the card's answer to the first.
    """
    if frame in (REQA, WUPA) and family in ("a", "topaz"):
        return TYPE_A.request(air.SHORT_FRAME)
    if family == "a" and frame:
        shape = frame[0], len(frame)
        if shape in _AUTHENTICATIONS:
            return _COMMAND_TIME + air.CHALLENGE_TIME
        if shape in _TWO_STEPS:
            return _FIRST_STEP_TIME + TYPE_A.request(len(frame) - 2 + CRC_SIZE)
        if (bits := known_bits(frame)) is not None:
            return air.type_a_time(16 + bits)
    return TIMINGS[family].request(len(frame) + CRC_SIZE, rate)


def answer_time(family: str, frame: bytes, answer: bytes | None, rate: int) -> float:
    """Return the seconds from the end of a card command until the reader may send the next one.

    That covers the card's answer, which is a NAK if `answer` is None.
    """
    if family in ("a", "topaz"):
        command = frame[0] if frame else 0
        shape = command, len(frame)
        if answer == b"" and shape in _AUTHENTICATIONS:
            return TYPE_A.answer(4)
        if answer == b"" and shape in _VALUE_OPERATIONS:
            return air.OPERAND_SILENCE
        if not answer:
            return TYPE_A.answer(air.NIBBLE)
        if frame in (REQA, WUPA) or known_bits(frame) is not None:
            return TYPE_A.answer(len(answer))
    # An ISO 15693 tag refuses with its flags and a code.
    return TIMINGS[family].answer((2 if answer is None else len(answer)) + CRC_SIZE, rate)
