"""The writes to a Type 2 tag that can do more than store a page."""

from collections.abc import Iterator
from functools import partial

from ifd.effort import EFFORT
from ifd.errors import BadData, WriteInDoubt
from ifd.formats.geometry import chunks
from ifd.formats.identity import bcc, check_first_page
from ifd.formats.type2 import (
    CONFIGURATIONS,
    COUNTER_PAGE,
    PASSWORD_PAGES,
    STATIC_LOCK_PAGE,
    ULTRALIGHT_C_KEY,
    ULTRALIGHT_C_READABLE_PAGES,
)
from ifd.outcome import Outcome, in_turn
from ifd.sessions.paged import PAGE_SIZE
from ifd.sessions.type2_locks import LAST_SECTORS_LOCK_PAGE, Type2Locks

_PADDING = bytes(3 * PAGE_SIZE)


class Type2Session(Type2Locks):
    _counted_in_field: int | None = None
    """The last field in which the counter was written, or may have been."""

    def write(self, block: int, data: bytes) -> None:
        # The tag's own 16-byte write stores one page, and so some programs pad a page.
        if data[PAGE_SIZE:] == _PADDING and self._holds_settings(range(block + 1, block + 4)):
            raise BadData("the padding would overwrite lock or configuration pages")
        if block <= STATIC_LOCK_PAGE and not (self._sector or self._settings.allow_bad_trailers):
            data = self._with_sound_uid(block, data)
        super().write(block, data)

    def _with_sound_uid(self, first: int, data: bytes) -> bytes:
        """Raises BadData for a wrong BCC. Page 1 has its own on page 2, so alone it passes."""
        pages = dict(enumerate(chunks(data, PAGE_SIZE), first))
        if len(data) % PAGE_SIZE or len(self.card.uid) != 7:
            return data
        if 0 in pages:
            try:
                check_first_page(pages[0])
            except BadData:
                # A true tag takes nothing there, not even what it holds, and so refuses this too.
                held = self.read(0, PAGE_SIZE)
                self._write_page(0, held, old=held)
                raise
        if lock := pages.get(STATIC_LOCK_PAGE):
            rest_of_uid = pages.get(1) or self.read(1, PAGE_SIZE)
            right = bcc(rest_of_uid)
            if 1 not in pages and rest_of_uid == self.card.uid[-4:]:
                # Programs that set lock bits send any, since a true tag ignores it.
                return bytes([right]) + data[1:]
            if lock[0] != right:
                raise BadData(f"page 2 must begin with {right:02X}, the XOR of page 1")
        return data

    def _holds_settings(self, pages: range) -> bool:
        if self._sector:
            return pages[-1] >= LAST_SECTORS_LOCK_PAGE
        starts = (ending.start for ending in self._endings_among(pages))
        return STATIC_LOCK_PAGE in pages or any(map(self._has_page, starts))

    def _endings_among(self, pages: range) -> Iterator[range]:
        """The configurations that these pages touch, and beyond which the tag shows no page."""
        touched = (ending for ending in CONFIGURATIONS if set(pages) & set(ending))
        return (ending for ending in touched if not self._has_page(ending.stop))

    def _write_page(self, page: int, data: bytes, old: bytes | None = None) -> None:
        if page == COUNTER_PAGE and not self._sector:
            self._count(data)
            return
        may_be_password = self._password is not None and page in PASSWORD_PAGES and not self._sector
        if may_be_password:
            old = old or self._shown(page)
        proofs = self._proofs(page, data, old)
        if may_be_password and not any(old or b""):
            # A tag counts wrong passwords, so neither the old nor the new is sent on a guess.
            self._password, self._has_unknown_state = None, True
        self._commit(partial(self._store, page, data), *proofs)

    def _write_run(self, first: int, data: bytes) -> None:
        pages = range(first, first + len(data) // PAGE_SIZE)
        if pages[-1] in ULTRALIGHT_C_KEY and self._hides_its_key():
            # It cannot be read beforehand, and so not be put back.
            parts = self._in_time(zip(pages, chunks(data, PAGE_SIZE), strict=True))
            in_turn(partial(self._write_page, *part) for part in parts)
        else:
            super()._write_run(first, data)

    def _hides_its_key(self) -> bool:
        last = ULTRALIGHT_C_KEY.start - 1
        return self._in_3des_session or (self._has_page(last) and not self._has_page(last + 1))

    def _count(self, data: bytes) -> None:
        before = self.read(COUNTER_PAGE, PAGE_SIZE)
        is_second = self._counted_in_field == self._module.field_resets
        inspect = partial(self._inspect_counter, data, before, is_second)
        try:
            self._commit(partial(self._store, COUNTER_PAGE, data), inspect, idempotent=False)
        except WriteInDoubt:
            self._counted_in_field = self._module.field_resets
            raise
        self._counted_in_field = self._module.field_resets

    def _inspect_counter(self, data: bytes, before: bytes, is_second: bool) -> Outcome:
        """A counter shows its new value only after a loss of power."""
        may_count = not self._has_page(ULTRALIGHT_C_READABLE_PAGES)
        if may_count and is_second:
            return Outcome.IN_DOUBT  # The earlier write would pass for this one.
        if may_count and self._content(COUNTER_PAGE, EFFORT.refusals) == before:
            self._drop_field()
        if (now := self._content(COUNTER_PAGE, EFFORT.refusals)) == before:
            return Outcome.NOT_DONE
        is_done = now == data or (may_count and now == _counted(before, data))
        return Outcome.DONE if is_done else Outcome.IN_DOUBT

    def _put_back(self, first: int, data: bytes) -> bool:
        # A counter would add its old value, and a password would become the zeros it reads as.
        pages = range(first, first + len(data) // PAGE_SIZE)
        return not any(self._endings_among(pages)) and super()._put_back(first, data)


def _counted(old: bytes, data: bytes) -> bytes:
    """Return the counter's page after a write. The first sets it, and each later adds 4 bits."""
    count, written = int.from_bytes(old[:2], "little"), int.from_bytes(data[:2], "little")
    total = count + (written & 0x0F) if count else written
    return (total & 0xFFFF).to_bytes(2, "little") + old[2:]
