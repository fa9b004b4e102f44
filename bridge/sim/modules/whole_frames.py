"""The air time of the frames that a module's firmware gives whole, without CRCs or steps."""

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
    """Up to the end of the last frame that the reader sends for it."""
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
    """From then until the reader may send again. None is a NAK."""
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
