"""Tags whose memory is a row of pages, mostly of four bytes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from ifd.errors import NoSuchBlock, Refused, WrongLength
from ifd.formats.geometry import chunks
from ifd.outcome import Change, Outcome, shown_by
from ifd.sessions.protocol import Believe, CardProtocol
from ifd.sessions.storage import commit, read_unless_denied, within_time_limit

PAGE_SIZE = 4
_ADDRESSABLE_PAGES = 256


class PagedProtocol(CardProtocol, ABC):
    @property
    def _page_size(self) -> int:
        return PAGE_SIZE

    @property
    def _pages(self) -> int:
        """At most."""
        return _ADDRESSABLE_PAGES

    @abstractmethod
    def _fetch(self, first: int, count: int) -> bytes:
        """One attempt at as many of these pages as one command brings; it may be more."""

    @abstractmethod
    def _store(self, page: int, data: bytes) -> None:
        """One attempt at writing a page."""

    def read(self, block: int, length: int) -> bytes:
        data = b""
        while len(data) < length:
            page = block + len(data) // self._page_size
            if page >= self._pages:
                raise NoSuchBlock
            missing = -(-(length - len(data)) // self._page_size)
            data += self.stay.repeatable(partial(self._fetch, page, missing))
        return data[:length]

    def write(self, block: int, data: bytes) -> None:
        if not data or len(data) % self._page_size:
            raise WrongLength
        if len(data) == self._page_size:
            self._write_page(block, data)
        else:
            self._write_run(block, data)

    def _needs_old_content(self, page: int) -> bool:
        """Whether to read this page before writing it, since no bits could prove a refusal."""
        return False

    def _prohibition(self, page: int) -> Callable[[], bool]:
        """Return the test, for after a failure, of whether the tag as it is now forbids a write.

        It is for a page whose write has no say in that. Every tag that denies the reading of such
        a page, or lacks the page, also denies the write.
        """
        return lambda: self._shown(page) is None

    def _is_secret(self, page: int, content: bytes | None) -> bool:
        """Whether the tag may hold something else on this page than what a read has brought."""
        return False

    def _write_page(self, page: int, data: bytes, old: bytes | None = None) -> None:
        """Write one page. `old` is its content, if the caller has read that."""
        commit(self.stay, partial(self._store, page, data), *self._proofs(page, data, old))

    def _proofs(
        self, page: int, data: bytes, old: bytes | None
    ) -> tuple[Callable[[], Outcome], Callable[[], bool]]:
        """Prepare the write of a page. Return `inspect` and `is_forbidden` for `_commit`."""
        is_read = old is not None or self._needs_old_content(page)
        if is_read and old is None:
            old = self._shown(page)
        self.stay.activate()
        if is_read and not self._is_secret(page, old):
            return partial(self._inspect, page, old, data), lambda: old is None
        return partial(self._inspect, page, None, data), self._prohibition(page)

    def _inspect(self, page: int, old: bytes | None, data: bytes) -> Outcome:
        now = self._content(page)
        if old is None and self._is_secret(page, now):
            return Outcome.IN_DOUBT
        return shown_by(now, old, data)

    def _content(self, page: int, believe: Believe = Believe.AT_ONCE) -> bytes | None:
        """Return the page, or None if it could not be read. That proves nothing."""
        try:
            return self.stay.repeatable(partial(self._fetch, page, 1), believe)[: self._page_size]
        except Refused:
            return None

    def _shown(self, page: int) -> bytes | None:
        """Return the page, or None if the tag has proved that it does not show it."""
        pages = read_unless_denied(self.stay, partial(self._fetch, page, 1))
        return pages and pages[: self._page_size]

    def _write_run(self, first: int, data: bytes) -> None:
        """All or nothing: if a page refuses, those before it get their content back."""
        size = self._page_size
        contents = chunks(data, size)
        self.read(first + len(contents) - 1, size)  # Reads wrap around; prove the end exists.
        before = self.read(first, len(data))
        parts = enumerate(zip(contents, chunks(before, size), strict=True), first)
        with Change() as change:
            for page, (new, old) in within_time_limit(self.stay, parts):
                try:
                    self._write_page(page, new, old)
                except Refused:
                    if page > first and self._put_back(first, before[: (page - first) * size]):
                        change.outcome = Outcome.NOT_DONE
                    raise
                change.outcome = Outcome.DONE

    def _put_back(self, first: int, data: bytes) -> bool:
        """Whether the pages are as they were. One-time bits do not go back."""
        for page, content in within_time_limit(
            self.stay, enumerate(chunks(data, self._page_size), first)
        ):
            self._write_page(page, content)
        return self.read(first, len(data)) == data
