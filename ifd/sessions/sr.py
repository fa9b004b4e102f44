"""ST's SR512 tag and its relatives, which have blocks of four bytes."""

from collections.abc import Callable

from atr.card import Card
from ifd.errors import Refused
from ifd.module import required
from ifd.sessions.paged import PagedProtocol
from ifd.sessions.protocol import Stay

_SYSTEM_BLOCK = 0xFF
_ONE_TIME_BLOCKS = (0, 1, 2, 3, 4, _SYSTEM_BLOCK)
"""The blocks of an SR tag whose bits can only be cleared."""
_COUNTERS = (5, 6)
"""The blocks of an SR tag that are counters, and only count down."""
_FIRST_LOCK_BIT, _LOCKABLE_BLOCKS = 16, 16


class Sr(PagedProtocol):
    """The protocol of ST's SR512 tags and their relatives. Each write is checked by a read."""

    def __init__(self, stay: Stay, card: Card) -> None:
        super().__init__(stay, card)
        self._sr = required(stay.module.sr)
        self._locks_written_at: int | None = None
        """The count of activations at the last write of the system block, which has the locks."""

    def _fetch(self, first: int, count: int) -> bytes:
        return self._sr.read_sr_block(first)

    def _store(self, page: int, data: bytes) -> None:
        if page == _SYSTEM_BLOCK:
            self._locks_written_at = self.stay.activations
        self._sr.write_sr_block(page, data)
        # The tag is as silent about a write that it ignores as about one that it makes.
        held = int.from_bytes(self._sr.read_sr_block(page))
        wanted = int.from_bytes(data)
        if held != (held & wanted if page in _ONE_TIME_BLOCKS else wanted):
            raise Refused

    def _needs_old_content(self, page: int) -> bool:
        # New lock bits come into force only when the tag is next selected.
        has_new_locks = self._locks_written_at == self.stay.activations
        return page in (*_ONE_TIME_BLOCKS, *_COUNTERS) or has_new_locks

    def _prohibition(self, page: int) -> Callable[[], bool]:
        if page >= _LOCKABLE_BLOCKS:
            return super()._prohibition(page)
        return lambda: self._is_locked(page)

    def _is_locked(self, block: int) -> bool:
        """Whether the lock bits in an SR tag's system block forbid writing a given block."""
        if (system_block := self._shown(_SYSTEM_BLOCK)) is None:
            return False
        if block == 7 and self._content(_LOCKABLE_BLOCKS):
            block = 8  # On the larger tags, blocks 7 and 8 share a lock bit.
        open_blocks = int.from_bytes(system_block, "little") >> _FIRST_LOCK_BIT
        return not open_blocks >> block & 1

    def ping(self) -> None:
        self._sr.read_sr_block(0)
