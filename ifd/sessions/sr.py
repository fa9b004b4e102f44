"""ST's SR512 and its relatives."""

from ifd.errors import Refused
from ifd.module import SrModule
from ifd.sessions.paged import PagedSession

_ONE_TIME_BLOCKS = (0, 1, 2, 3, 4, 0xFF)
"""Their bits can only be cleared."""


class SrSession(PagedSession[SrModule]):
    def _fetch(self, first: int, count: int) -> bytes:
        return self._module.read_sr_block(first)

    def _store(self, page: int, data: bytes) -> None:
        self._module.write_sr_block(page, data)
        # The tag is as silent about a write that it ignores as about one that it makes.
        held = int.from_bytes(self._module.read_sr_block(page))
        wanted = int.from_bytes(data)
        if held != (held & wanted if page in _ONE_TIME_BLOCKS else wanted):
            raise Refused

    def _is_plain(self, page: int) -> bool:
        return page not in _ONE_TIME_BLOCKS

    def _ping_card(self) -> None:
        self._module.read_sr_block(0)
