"""Tags whose memory is a row of four-byte pages."""

from abc import ABC, abstractmethod
from functools import partial

from ifd.errors import NoSuchBlock, Refused, WriteInDoubt, WrongLength
from ifd.formats.geometry import chunks
from ifd.sessions.session import M, Session, in_doubt_if_interrupted

PAGE_SIZE = 4
_ADDRESSABLE_PAGES = 256


class PagedSession(Session[M], ABC):
    @abstractmethod
    def _fetch(self, first: int, count: int) -> bytes:
        """One attempt at as many of these pages as one command brings; it may be more."""

    @abstractmethod
    def _store(self, page: int, data: bytes) -> None:
        """One attempt at writing a page."""

    def read(self, block: int, length: int) -> bytes:
        data = b""
        while len(data) < length:
            page = block + len(data) // PAGE_SIZE
            if page >= _ADDRESSABLE_PAGES:
                raise NoSuchBlock
            missing = -(-(length - len(data)) // PAGE_SIZE)
            data += self._repeatable(partial(self._fetch, page, missing))
        return data[:length]

    def write(self, block: int, data: bytes) -> None:
        if not data or len(data) % PAGE_SIZE:
            raise WrongLength
        if len(data) == PAGE_SIZE:
            self._write_page(block, data)
        else:
            self._write_run(block, data)

    def _write_page(self, page: int, data: bytes) -> None:
        # A locked page may hold these bytes already, so they only count after a lost frame.
        self._commit(
            partial(self._store, page, data),
            lambda uncertain: uncertain and self.read(page, PAGE_SIZE) == data,
        )

    def _write_run(self, first: int, data: bytes) -> None:
        """All or nothing: if a page refuses, those before it get their content back."""
        head, *rest = chunks(data, PAGE_SIZE)
        self.read(first + len(rest), PAGE_SIZE)  # Reads wrap around; prove that the end exists.
        before = self.read(first, len(data))
        self._write_page(first, head)
        with in_doubt_if_interrupted():
            for page, content in enumerate(rest, first + 1):
                try:
                    self._write_page(page, content)
                except Refused:
                    self._put_back(first, before[: (page - first) * PAGE_SIZE])
                    break
            else:
                return
        raise Refused

    def _put_back(self, first: int, data: bytes) -> None:
        for page, content in enumerate(chunks(data, PAGE_SIZE), first):
            self._write_page(page, content)
        if self.read(first, len(data)) != data:
            raise WriteInDoubt  # One-time bits do not go back.
