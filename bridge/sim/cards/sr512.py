"""This file simulates ST's SRI512: 16 blocks of 4 bytes, low byte first, and system block FF.

The larger ST25TBs have 64 or 128 blocks, of which only 7 to 15 can be locked.
"""

import random
from enum import Enum, auto

from bridge.sim.cards.card import Card, NoAnswer

INITIATE, GET_UID, RESET_TO_INVENTORY, COMPLETION = b"\x06\x00", b"\x0b", b"\x0c", b"\x0f"
READ, WRITE, SELECT = b"\x08", b"\x09", b"\x0e"

_BLOCKS, _SYSTEM_BLOCK = 16, 0xFF
_OTP_BLOCKS, _COUNTERS, _RELOAD_COUNTER = range(5), (5, 6), 6
_RELOAD_SHIFT = 21


class State(Enum):
    """These are the states of a powered SRI512 or ST25TB tag."""

    READY = auto()
    INVENTORY = auto()
    SELECTED = auto()
    DESELECTED = auto()
    DEACTIVATED = auto()


class Sr512(Card):
    """This class simulates an SRI512 or ST25TB memory tag, with OTP blocks, counters and locks.

    `uid` is low byte first. In `memory` the system block follows the last data block.
    """

    family = "sr"
    write_time = 0.007

    def __init__(self, uid: bytes, blocks: int = _BLOCKS) -> None:
        if len(uid) != 8:
            raise ValueError(f"an SR512 has a UID of 8 bytes, not {len(uid)}")
        super().__init__(uid, b"\xff" * 4 * (blocks + 1))
        self.blocks = blocks
        self.memory[4 * _COUNTERS[0]] = 0xFE
        self.chip_id = 0
        self.state = State.READY
        self._unlocked = 0
        self._reloading = False

    def reset(self) -> None:
        self.state = State.READY

    def transceive(self, frame: bytes) -> bytes:
        if frame == INITIATE and self.state in (State.READY, State.INVENTORY):
            self.state, self.chip_id = State.INVENTORY, random.randrange(256)
            return bytes([self.chip_id])
        if self.state in (State.READY, State.DEACTIVATED):
            raise NoAnswer
        if frame == SELECT + bytes([self.chip_id]):
            # New lock bits take effect only when the tag is selected.
            self._unlocked, self._reloading = self._value(_SYSTEM_BLOCK) >> 16, False
            self.state = State.SELECTED
            return bytes([self.chip_id])
        if self.state is not State.SELECTED:
            raise NoAnswer
        if frame == GET_UID:
            return self.uid
        shape = frame[:1], len(frame)
        if shape == (READ, 2):
            return self._value(frame[1]).to_bytes(4, "little")
        if shape == (WRITE, 6):
            self._write(frame[1], int.from_bytes(frame[2:], "little"))
        elif shape == (SELECT, 2):
            self.state = State.DESELECTED
        elif frame == RESET_TO_INVENTORY:
            self.state = State.INVENTORY
        elif frame == COMPLETION:
            self.state = State.DEACTIVATED
        raise NoAnswer

    def _offset(self, block: int) -> int:
        if self.blocks <= block < _SYSTEM_BLOCK:
            raise NoAnswer
        return 4 * min(block, self.blocks)

    def _value(self, block: int) -> int:
        start = self._offset(block)
        return int.from_bytes(self.memory[start : start + 4], "little")

    def _is_locked(self, block: int) -> bool:
        if self.blocks == _BLOCKS:
            return not self._unlocked & (1 << block)
        # On the larger tags, blocks 7 and 8 share one lock bit.
        return 7 <= block < _BLOCKS and not self._unlocked & (1 << max(block, 8))

    def _write(self, block: int, value: int) -> None:
        old = self._value(block)
        if block == _SYSTEM_BLOCK:
            value = old & (value | 0xFFFF)
        elif self._is_locked(block) or (block in _COUNTERS and value >= old):
            return
        elif block in _OTP_BLOCKS and not self._reloading:
            value &= old
        elif block == _RELOAD_COUNTER and (value ^ old) >> _RELOAD_SHIFT:
            # A change in the reload counter's top bits allows the OTP blocks to be rewritten.
            self._reloading = True
        self.commit(self._offset(block), value.to_bytes(4, "little"))
