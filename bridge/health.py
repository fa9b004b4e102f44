"""What a running bridge says of itself, and the record that carries it; see docs/driver.md."""

import math
import struct
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

HEALTH_ATTRIBUTE = 0x7A100
"""In PC/SC's class for a vendor's own attributes."""

_FORMAT = 1
_HEAD = struct.Struct(">BBdQQQQ")
_LONGEST_RECORD = 264
"""pcscd passes on no longer attribute."""


class State(StrEnum):
    """The record has their numbers in this order."""

    NO_MODULE = "no-module"
    READY = "ready"
    CARD = "card"
    BLIND = "blind"

    @property
    def can_see(self) -> bool:
        return self in (State.READY, State.CARD)


_WORDS = {
    State.NO_MODULE: "waiting for the module",
    State.READY: "ready",
    State.CARD: "card present",
    State.BLIND: "blind",
}


@dataclass(frozen=True, slots=True)
class Health:
    """The counts run from the bridge's start."""

    state: State
    cause: str
    """Why it can see no card. If it can: why pcscd is not told of the cards that come and go."""
    seconds_since_answer: float | None
    """None if no module has answered yet."""
    taps: int
    lost_frames: int
    link_drops: int
    writes_in_doubt: int

    @property
    def summary(self) -> str:
        return _WORDS[self.state] + (f": {self.cause}" if self.cause else "")

    def __bytes__(self) -> bytes:
        seconds = math.inf if self.seconds_since_answer is None else self.seconds_since_answer
        counts = self.taps, self.lost_frames, self.link_drops, self.writes_in_doubt
        head = _HEAD.pack(_FORMAT, list(State).index(self.state), round(seconds, 3), *counts)
        return (head + self.cause.encode(errors="replace"))[:_LONGEST_RECORD]

    @classmethod
    def parse(cls, record: bytes) -> Self | None:
        """None unless it is a record of this format."""
        if len(record) < _HEAD.size or record[0] != _FORMAT or record[1] >= len(State):
            return None
        _, state, seconds, *counts = _HEAD.unpack_from(record)
        cause = record[_HEAD.size :].decode(errors="ignore")
        return cls(list(State)[state], cause, seconds if math.isfinite(seconds) else None, *counts)
