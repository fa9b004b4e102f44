"""The writes to a Type 2 tag that can do more than store a page."""

from functools import partial

from ifd.errors import BadData, Refused, WriteInDoubt, retry
from ifd.formats.type2 import (
    CONFIGURATIONS,
    COUNTER_PAGE,
    STATIC_LOCK_PAGE,
    ULTRALIGHT_C_READABLE_PAGES,
)
from ifd.sessions.paged import PAGE_SIZE
from ifd.sessions.states import Event
from ifd.sessions.type2_pages import Type2Pages

_PADDING = bytes(3 * PAGE_SIZE)
_LAST_SECTORS_LOCK_PAGE = 224
"""Of an NTAG I2C 2K."""


class Type2Session(Type2Pages):
    _counted_in_field: int | None = None
    """The last field in which the counter was written, or may have been."""

    def write(self, block: int, data: bytes) -> None:
        # The tag's own 16-byte write stores one page, and so some programs pad a page.
        if data[PAGE_SIZE:] == _PADDING and self._holds_settings(range(block + 1, block + 4)):
            raise BadData("the padding would overwrite lock or configuration pages")
        super().write(block, data)

    def _holds_settings(self, pages: range) -> bool:
        if self._sector:
            return pages[-1] >= _LAST_SECTORS_LOCK_PAGE
        return STATIC_LOCK_PAGE in pages or any(
            self._has_page(ending.start) and not self._has_page(ending.stop)
            for ending in CONFIGURATIONS
            if set(pages) & set(ending)
        )

    def _has_page(self, page: int) -> bool:
        try:
            self.read(page, PAGE_SIZE)
        except Refused:
            return False
        return True

    def _write_page(self, page: int, data: bytes) -> None:
        if page != COUNTER_PAGE or self._sector:
            super()._write_page(page, data)
            return
        before = self.read(page, PAGE_SIZE)
        is_second = self._counted_in_field == self._module.field_resets
        was_written = partial(self._has_counted, before, data, is_second)
        try:
            self._commit(partial(self._store, page, data), was_written)
        except WriteInDoubt:
            self._counted_in_field = self._module.field_resets
            raise
        self._counted_in_field = self._module.field_resets

    def _has_counted(self, before: bytes, data: bytes, is_second: bool, uncertain: bool) -> bool:
        """A counter shows its new value only after a loss of power."""
        if is_second and not self._has_page(ULTRALIGHT_C_READABLE_PAGES):
            raise WriteInDoubt  # The earlier write would pass for this one.
        if self.read(COUNTER_PAGE, PAGE_SIZE) != before:
            return True
        if self._has_page(ULTRALIGHT_C_READABLE_PAGES):
            return uncertain and before == data
        for on in (False, True):
            retry(partial(self._module.set_field, on))
        self._move(Event.REFUSAL)
        return self.read(COUNTER_PAGE, PAGE_SIZE) != before

    def _put_back(self, first: int, data: bytes) -> None:
        reaches_counter = first <= COUNTER_PAGE < first + len(data) // PAGE_SIZE
        if reaches_counter and not self._has_page(ULTRALIGHT_C_READABLE_PAGES):
            raise WriteInDoubt  # Its old value would be added to it.
        super()._put_back(first, data)
