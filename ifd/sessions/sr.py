"""ST's SR512 and its relatives."""

from collections.abc import Callable
from functools import cached_property

from ifd.errors import Refused
from ifd.module import SrPart, required
from ifd.sessions.paged import PagedSession

_SYSTEM_BLOCK = 0xFF
_ONE_TIME_BLOCKS = (0, 1, 2, 3, 4, _SYSTEM_BLOCK)
"""Their bits can only be cleared."""
_COUNTERS = (5, 6)
"""They only count down."""
_FIRST_LOCK_BIT, _LOCKABLE_BLOCKS = 16, 16


class SrSession(PagedSession):
    _has_new_locks = False
    """Whether the system block was written since the last select, which puts its locks in force."""

    @cached_property
    def _sr(self) -> SrPart:
        return required(self._module.sr)

    def _fetch(self, first: int, count: int) -> bytes:
        return self._sr.read_sr_block(first)

    def _store(self, page: int, data: bytes) -> None:
        self._has_new_locks |= page == _SYSTEM_BLOCK
        self._sr.write_sr_block(page, data)
        # The tag is as silent about a write that it ignores as about one that it makes.
        held = int.from_bytes(self._sr.read_sr_block(page))
        wanted = int.from_bytes(data)
        if held != (held & wanted if page in _ONE_TIME_BLOCKS else wanted):
            raise Refused

    def _needs_old_content(self, page: int) -> bool:
        return page in (*_ONE_TIME_BLOCKS, *_COUNTERS) or self._has_new_locks

    def _prohibition(self, page: int) -> Callable[[], bool]:
        if page >= _LOCKABLE_BLOCKS:
            return super()._prohibition(page)
        return lambda: self._is_locked(page)

    def _is_locked(self, block: int) -> bool:
        if (system_block := self._shown(_SYSTEM_BLOCK)) is None:
            return False
        if block == 7 and self._content(_LOCKABLE_BLOCKS):
            block = 8  # On the larger tags these two share a bit.
        open_blocks = int.from_bytes(system_block, "little") >> _FIRST_LOCK_BIT
        return not open_blocks >> block & 1

    def _wake(self) -> None:
        super()._wake()
        self._has_new_locks = False

    def _ping_card(self) -> None:
        self._sr.read_sr_block(0)
