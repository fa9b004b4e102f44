"""MIFARE Classic blocks that were read along with another one. This is the reader's only cache."""

import math

from ifd.formats.geometry import BLOCK_SIZE, chunks
from ifd.module import Clock

LIFETIME = 0.25
"""Seconds for which a block that was read ahead may be served."""


class ReadAhead:
    """Holds MIFARE Classic blocks that were read early, and serves each once within 250 ms."""

    def __init__(self, clock: Clock) -> None:
        self.unused = 0
        """How many blocks of the last read-ahead the application has not asked for."""
        self._clock = clock
        self._blocks: dict[int, bytes] = {}
        self._stale_at = -math.inf

    def keep(self, first: int, data: bytes, asked_at: float) -> None:
        """Replace the cached MIFARE Classic blocks with `data`, which begins at block `first`.

        Their age counts from the clock time of the request, since the reply may have been late.
        """
        self._blocks = dict(enumerate(chunks(data, BLOCK_SIZE), first))
        self._stale_at, self.unused = asked_at + LIFETIME, len(self._blocks)

    def take(self, block: int) -> bytes | None:
        """Take a block out of the read-ahead cache. Returns None if it is missing or too old."""
        if block not in self._blocks or self._clock.now() >= self._stale_at:
            return None
        self.unused -= 1
        return self._blocks.pop(block)

    def drop(self) -> None:
        """Discard all blocks in the read-ahead cache."""
        self._blocks = {}
