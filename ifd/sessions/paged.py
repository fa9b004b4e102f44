"""Tags whose memory is a row of pages, mostly of four bytes."""

from abc import ABC, abstractmethod
from functools import partial

from ifd.effort import EFFORT
from ifd.errors import NoSuchBlock, Refused, WrongLength
from ifd.formats.geometry import chunks
from ifd.outcome import Change, Outcome
from ifd.sessions.session import M
from ifd.sessions.storage import StorageSession

PAGE_SIZE = 4
_ADDRESSABLE_PAGES = 256


class PagedSession(StorageSession[M], ABC):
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
            data += self._repeatable(partial(self._fetch, page, missing))
        return data[:length]

    def write(self, block: int, data: bytes) -> None:
        if not data or len(data) % self._page_size:
            raise WrongLength
        if len(data) == self._page_size:
            self._write_page(block, data)
        else:
            self._write_run(block, data)

    def _is_plain(self, page: int) -> bool:
        """Whether it is sure to hold just what is written, and to have no say in who may write."""
        return True

    def _write_page(self, page: int, data: bytes) -> None:
        before = self._before_writing(page)
        self._commit(partial(self._store, page, data), partial(self._inspect, page, data, before))

    def _before_writing(self, page: int) -> bytes | None:
        return None if self._is_plain(page) else self._content(page, EFFORT.first_reads)

    def _inspect(self, page: int, data: bytes, before: bytes | None) -> Outcome:
        """What became of a write that was not confirmed. `before` is None if it was not read."""
        now = self._content(page)
        if now == data:
            return Outcome.DONE
        if before not in (None, now):
            return Outcome.IN_DOUBT
        return Outcome.UNPROVED if now is None else Outcome.NOT_DONE

    def _content(self, page: int, tries: int = 1) -> bytes | None:
        try:
            return self._insist(partial(self._fetch, page, 1), tries)[: self._page_size]
        except Refused:
            return None

    def _write_run(self, first: int, data: bytes) -> None:
        """All or nothing: if a page refuses, those before it get their content back."""
        size = self._page_size
        contents = chunks(data, size)
        self.read(first + len(contents) - 1, size)  # Reads wrap around; prove the end exists.
        before = self.read(first, len(data))
        with Change() as change:
            for page, content in enumerate(contents, first):
                try:
                    self._write_page(page, content)
                except Refused:
                    if page > first and self._put_back(first, before[: (page - first) * size]):
                        change.outcome = Outcome.NOT_DONE
                    raise
                change.outcome = Outcome.DONE

    def _put_back(self, first: int, data: bytes) -> bool:
        """Whether the pages are as they were. One-time bits do not go back."""
        for page, content in enumerate(chunks(data, self._page_size), first):
            self._write_page(page, content)
        return self.read(first, len(data)) == data
