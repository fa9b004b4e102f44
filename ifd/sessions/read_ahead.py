"""Blocks that came with another, and wait for the application to ask. The only cache there is."""

import math

from ifd.formats.geometry import BLOCK_SIZE, chunks
from ifd.module import Clock

LIFETIME = 0.25


class ReadAhead:
    def __init__(self, clock: Clock) -> None:
        self.unused = 0
        """How many of the last blocks kept were not taken."""
        self._clock = clock
        self._blocks: dict[int, bytes] = {}
        self._stale_at = -math.inf

    def keep(self, first: int, data: bytes, asked_at: float) -> None:
        """Their age counts from the request, since the reply may have been late."""
        self._blocks = dict(enumerate(chunks(data, BLOCK_SIZE), first))
        self._stale_at, self.unused = asked_at + LIFETIME, len(self._blocks)

    def take(self, block: int) -> bytes | None:
        """Each block once."""
        if block not in self._blocks or self._clock.now() >= self._stale_at:
            return None
        self.unused -= 1
        return self._blocks.pop(block)

    def drop(self) -> None:
        self._blocks = {}
