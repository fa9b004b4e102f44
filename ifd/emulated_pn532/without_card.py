"""The chip's commands for a caller whose card has left, before pcscd has heard of that.

Such a caller must not reach the next card. But libnfc takes a failed call for a broken reader,
so the chip answers as if its field were empty.
"""

from atr.card import Card
from ifd.errors import CardGone
from ifd.formats.geometry import chunks
from ifd.formats.harmless import is_harmless
from ifd.formats.pn532 import (
    FROM_CHIP,
    LISTINGS,
    NO_TARGET,
    ChipCommand,
    ChipStatus,
    NumTst,
    Register,
)

_SET_UP = (
    ChipCommand.GET_FIRMWARE_VERSION,
    ChipCommand.GET_GENERAL_STATUS,
    ChipCommand.READ_REGISTER,
    ChipCommand.SET_PARAMETERS,
    ChipCommand.SAM_CONFIGURATION,
    ChipCommand.RF_CONFIGURATION,
)
_SENDING_REGISTERS = (Register.COMMAND, Register.FIFO_DATA)


def is_set_up(payload: bytes) -> bool:
    """Return whether a PN532 command, `D4 CMD data`, only sets the chip up and reaches no card."""
    match list(payload[1:2]):
        case [ChipCommand.WRITE_REGISTER]:
            addresses = (int.from_bytes(write[:2]) for write in chunks(payload[2:], 3))
            return not any(address in _SENDING_REGISTERS for address in addresses)
        case [command]:
            return command in _SET_UP
    return False


def reply(payload: bytes, next_card: Card | None) -> bytes:
    """Return the reply that a PN532 with no card in its field gives to a command for a card.

    The reply goes to a program whose card has left. `next_card` is the card that has come since, if
    any. Raises CardGone for a command that could change `next_card`.
    """

    def is_safe(frame: list[int]) -> bool:
        return next_card is None or is_harmless(bytes(frame), next_card.family)

    match list(payload[1:]):
        case [command, *_] if command in LISTINGS:
            data = NO_TARGET
        case [ChipCommand.IN_DESELECT | ChipCommand.IN_RELEASE, *_]:
            data = ChipStatus.OK
        case [ChipCommand.IN_SELECT, *_] | [ChipCommand.DIAGNOSE, NumTst.ATTENTION_REQUEST]:
            data = ChipStatus.TIMEOUT
        case [ChipCommand.IN_DATA_EXCHANGE, _, *frame] if is_safe(frame):
            data = ChipStatus.TIMEOUT
        case [ChipCommand.IN_COMMUNICATE_THRU, *frame] if is_safe(frame):
            data = ChipStatus.TIMEOUT
        case _:
            raise CardGone
    return bytes([FROM_CHIP, payload[1] + 1]) + data
