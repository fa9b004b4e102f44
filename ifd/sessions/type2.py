"""NFC Forum Type 2 tags: Ultralight and NTAG."""

from typing import cast

from ifd.module import Type2Module
from ifd.sessions.paged import PagedSession


class Type2Session(PagedSession):
    @property
    def _type2(self) -> Type2Module:
        return cast(Type2Module, self._module)

    def _fetch(self, first: int, count: int) -> bytes:
        return self._type2.read_pages(first)

    def _store(self, page: int, data: bytes) -> None:
        self._type2.write_page(page, data)

    def _touch(self) -> None:
        self._type2.read_pages(0)
