"""This file has the simulated YW-204's commands for SR512 and ISO 15693 tags."""

from contextlib import suppress
from functools import partial

from bridge.sim.cards import iso15693, sr512
from bridge.sim.cards.card import NoAnswer
from bridge.sim.modules.field import Field
from bridge.sim.modules.module import Command, require

# For each YW-204 command that starts with a mode and a UID: the tag's command, and how many bytes
# follow the UID.
_WITH_MODE = {
    0x53: (iso15693.RESET_TO_READY, 0),
    0x54: (iso15693.READ_BLOCKS, 2),
    0x55: (iso15693.WRITE_BLOCK, 5),
    0x56: (iso15693.LOCK_BLOCK, 1),
    0x57: (iso15693.WRITE_AFI, 1),
    0x58: (iso15693.LOCK_AFI, 0),
    0x59: (iso15693.WRITE_DSFID, 1),
    0x5A: (iso15693.LOCK_DSFID, 0),
    0x5B: (iso15693.SYSTEM_INFORMATION, 0),
    0x5C: (iso15693.SECURITY_STATUS, 2),
}
_MODE_FLAGS = {0: 0, 1: iso15693.SELECT_FLAG, 2: iso15693.ADDRESS_FLAG}
_ADDRESSED = b"\x02"


def sr512_commands(field: Field) -> dict[int, Command]:
    """Return the simulated YW-204's commands for ST's SR512 tags, by opcode."""
    ask = partial(field.transceive, "sr")

    def tell(frame: bytes) -> None:
        # The tag never answers these frames, so the module cannot know whether they worked.
        require(field.family == "sr")
        with suppress(NoAnswer):
            ask(frame)

    return {
        0x23: Command({0}, lambda _: ask(sr512.SELECT + ask(sr512.INITIATE))),
        0x24: Command({0}, lambda _: ask(sr512.GET_UID)),
        0x25: Command({0}, lambda _: tell(sr512.RESET_TO_INVENTORY)),
        0x26: Command({1}, lambda data: ask(sr512.READ + data)),
        0x27: Command({5}, lambda data: tell(sr512.WRITE + data)),
        0x28: Command({0}, lambda _: tell(sr512.COMPLETION)),
    }


def iso15693_commands(field: Field) -> dict[int, Command]:
    """Return the simulated YW-204's commands for ISO 15693 tags, by opcode."""

    def ask(flags: int, command: int, data: bytes) -> bytes:
        return field.transceive("iso15693", bytes([iso15693.HIGH_RATE | flags, command]) + data)[1:]

    def inventory(_: bytes) -> bytes:
        return ask(iso15693.INVENTORY_FLAG | iso15693.ONE_SLOT, iso15693.INVENTORY, b"\x00")

    def with_mode(command: int, data: bytes) -> bytes:
        mode, uid, rest = data[0], data[1:9], data[9:]
        require(mode in _MODE_FLAGS)
        if command in (iso15693.READ_BLOCKS, iso15693.SECURITY_STATUS):
            # ISO 15693-3 sends the number of blocks less one.
            require(rest[1])
            rest = bytes([rest[0], rest[1] - 1])
        flags = _MODE_FLAGS[mode]
        return ask(flags, command, uid + rest if flags == iso15693.ADDRESS_FLAG else rest)

    def stay_quiet(uid: bytes) -> None:
        require(field.family == "iso15693")
        with suppress(NoAnswer):
            with_mode(iso15693.STAY_QUIET, _ADDRESSED + uid)

    return {
        0x50: Command({0}, inventory),
        0x51: Command({8}, stay_quiet),
        0x52: Command({8}, lambda uid: with_mode(iso15693.SELECT, _ADDRESSED + uid)),
    } | {
        code: Command({9 + size}, partial(with_mode, command))
        for code, (command, size) in _WITH_MODE.items()
    }
