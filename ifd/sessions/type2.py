"""NFC Forum Type 2 tags: Ultralight and NTAG."""

from contextlib import suppress
from functools import partial

from ifd.errors import Refused, ReplyLost, Unsupported, retry
from ifd.formats.type2 import NtagCommand, may_hold_password
from ifd.module import NtagModule, Type2Module
from ifd.sessions.paged import PAGE_SIZE, PagedSession
from ifd.sessions.states import Event

_PAGES_A_READ, _MAX_FAST_READ = 4, 15


class Type2Session(PagedSession[Type2Module]):
    _password: bytes | None = None
    _sector = 0
    _fast_reads_refused = False

    def read(self, block: int, length: int) -> bytes:
        last = block + (length - 1) // PAGE_SIZE
        is_long = block + _PAGES_A_READ <= last <= 0xFF
        if is_long and not self._fast_reads_refused and isinstance(self._module, NtagModule):
            # An Ultralight lacks the command, and it does not wrap around as a plain read does.
            with suppress(Refused):
                if len(data := self.fast_read(block, last)) >= length:
                    return data[:length]
            self._fast_reads_refused = True
        return super().read(block, length)

    def query(self, frame: bytes) -> bytes:
        """GET_VERSION, READ_CNT or READ_SIG."""
        return self._repeatable(partial(self._ntag.ntag_command, frame))

    def fast_read(self, first: int, last: int) -> bytes:
        if last < first:
            raise Refused
        return b"".join(
            self.query(bytes([NtagCommand.FAST_READ, page, min(page + _MAX_FAST_READ - 1, last)]))
            for page in range(first, last + 1, _MAX_FAST_READ)
        )

    def log_in(self, password: bytes) -> bytes:
        """Returns the tag's acknowledge. A tag counts wrong passwords, so it gets each once."""

        def attempt() -> bytes:
            try:
                return self._send_password(password)
            except ReplyLost:
                retry(self._ping_card)  # Refused if the password was wrong: the tag is idle then.
                raise

        self._password = None
        acknowledge = retry(partial(self._attempt, attempt))
        self._password = password
        return acknowledge

    def select_sector(self, sector: int) -> None:
        def attempt() -> None:
            try:
                self._ntag.select_sector(sector)
            except ReplyLost:
                self._move(Event.REFUSAL)  # It may be in either sector, or between the two packets.
                raise

        self._repeatable(attempt)
        self._sector = sector

    @property
    def _ntag(self) -> NtagModule:
        if not isinstance(self._module, NtagModule):
            raise Unsupported
        return self._module

    def _send_password(self, password: bytes) -> bytes:
        return self._ntag.ntag_command(bytes([NtagCommand.PWD_AUTH]) + password)

    def _fetch(self, first: int, count: int) -> bytes:
        return self._module.read_pages(first)

    def _store(self, page: int, data: bytes) -> None:
        self._module.write_page(page, data)
        if may_hold_password(page):
            self._password = None  # Perhaps no longer right, and so not to be sent again.

    def _forget(self) -> None:
        self._password, self._sector = None, 0

    def _ping_card(self) -> None:
        self._module.read_pages(0)

    def _restore(self) -> None:
        if password := self._password:
            try:
                self._send_password(password)
            except Refused:
                self._password = None
                raise
        if self._sector:
            self._ntag.select_sector(self._sector)
