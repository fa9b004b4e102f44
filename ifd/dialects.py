"""Real readers differ. Each dialect is a table of how one does, and nothing else knows its name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from atr.card import Kind
from ifd.apdu import Instruction, Status


class ValueCommand(Enum):
    READ = auto()
    STORE = auto()
    ADD = auto()
    SUBTRACT = auto()


@dataclass(frozen=True, slots=True)
class Dialect:
    """The name of a reader to act as, and how its answers differ from ours."""

    reader_name: str
    firmware: bytes = b"IFDBRIDGE01"
    value_commands: Mapping[int, ValueCommand] = field(default_factory=dict)
    """The instructions whose value comes least significant byte first."""
    warnings: Mapping[int, str] = field(default_factory=dict)
    """Logged at an instruction's first use."""
    not_done: frozenset[int] = frozenset()
    """The status words that become 63 00. Never one that leaves a write in doubt."""
    not_done_if_unsupported: frozenset[int] = frozenset()
    """The instructions for which 6A 81 does too."""
    key_at_start: bytes | None = None
    fits_uid_to_le: bool = False
    tolerates_wrong_lc: bool = False
    """In direct transmit."""
    field_returns_after_release: bool = False
    handle_outlives_card: bool = False
    """That of a program which has turned polling off, and lists cards itself."""
    atr_names: Mapping[Kind, tuple[int, int]] = field(default_factory=dict)
    """A storage card's standard and name, where they differ."""


_FOR_A_BLOCK = {
    Instruction.GENERAL_AUTHENTICATE,
    Instruction.AUTHENTICATE,
    Instruction.READ_BINARY,
    Instruction.READ_VALUE_BLOCK,
    Instruction.UPDATE_BINARY,
    Instruction.VALUE_BLOCK_OPERATION,
}
# The eNetPad's manual, 5.6 to 5.9.
_ENETPADS = {0xB2: ValueCommand.READ, 0xD0: ValueCommand.STORE, 0xD2: ValueCommand.ADD}

DEFAULT = Dialect(
    reader_name="ifdbridge",
    value_commands={**_ENETPADS, 0xD4: ValueCommand.SUBTRACT},
    warnings={
        0xD4: "FF D4 subtracts here, as on an eNetPad. On an OMNIKEY it adds: "
        "for a program that was written for one, use --as omnikey.",
        0xD8: "FF D8 is an OMNIKEY's decrement, and was refused. Use --as omnikey.",
    },
)

DIALECTS = {
    "acr122u": Dialect(
        reader_name="ACS ACR122U PICC Interface",
        firmware=b"ACR122U207",
        not_done=frozenset(
            {
                Status.WRONG_LENGTH,
                Status.CLASS_NOT_SUPPORTED,
                Status.KEY_NOT_USABLE,
                Status.KEY_TYPE_UNKNOWN,
                Status.KEY_NUMBER_INVALID,
                Status.KEY_LENGTH_WRONG,
                Status.WRONG_DATA,
                Status.NOT_FOUND,
                Status.WRONG_PARAMETERS,
            }
        ),
        not_done_if_unsupported=frozenset(_FOR_A_BLOCK),
        key_at_start=b"\xff" * 6,
        fits_uid_to_le=True,
        tolerates_wrong_lc=True,
        # libnfc leaves so, and no other program would see a card again.
        field_returns_after_release=True,
        handle_outlives_card=True,
        atr_names={Kind.FELICA: (0x03, 0xF011)},
    ),
    "omnikey": Dialect(
        reader_name="OMNIKEY CardMan 5x21-CL",
        value_commands={**_ENETPADS, 0xD4: ValueCommand.ADD, 0xD8: ValueCommand.SUBTRACT},
    ),
}
