"""NFC Forum Type 2 tags, Ultralight and NTAG: reading, logins, and watching without a trace."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial

from atr.card import Card
from ifd.effort import EFFORT, retry
from ifd.errors import BadData, Garbled, Refused, ReplyLost, Unsupported, WriteInDoubt
from ifd.formats.geometry import chunks
from ifd.formats.identity import bcc, check_first_page
from ifd.formats.type2 import (
    CONFIGURATIONS,
    COUNTER_PAGE,
    KEY_PAGES,
    PASSWORD_PAGES,
    REGISTER_SECTOR,
    SECRET_PAGES,
    SESSION_REGISTERS,
    STATIC_LOCK_PAGE,
    ULTRALIGHT_C_KEY,
    ULTRALIGHT_C_READABLE_PAGES,
    NtagCommand,
    may_guard_the_tag,
)
from ifd.formats.type2_layout import is_statically_locked
from ifd.module import NtagPart, Step, required
from ifd.outcome import Outcome, in_turn
from ifd.sessions import assumptions
from ifd.sessions.paged import PAGE_SIZE, PagedProtocol
from ifd.sessions.protocol import Believe, Stay
from ifd.sessions.states import Event, State
from ifd.sessions.storage import commit, within_time_limit
from ifd.sessions.type2_locks import Type2Locks

_PAGES_A_READ, _MAX_FAST_READ = 4, 15
_READ_SIGNATURE = bytes([NtagCommand.READ_SIG, 0x00])
_NTAG_I2C = b"\x04\x04\x05"
"""Vendor, type and subtype in its version."""
LAST_SECTORS_LOCK_PAGE = 224
"""That of an NTAG I2C 2K."""
_PADDING = bytes(3 * PAGE_SIZE)
LOGIN_PAUSE = 15.0
"""Seconds for which a tag is left alone after the first step of a login, if no frame follows."""


class Type2(PagedProtocol):
    def __init__(self, stay: Stay, card: Card) -> None:
        super().__init__(stay, card)
        self._type2 = required(stay.module.type2)
        self._password: bytes | None = None
        self._password_may_be_stale = False
        """Whether a native command may have changed the password since the tag last took it."""
        self._sector = 0
        self._fast_reads_refused = self._signature_refused = False
        self._in_3des_session = False
        """Then it is an Ultralight C, and any command that it refuses would end the login."""
        self._challenged_at = -math.inf
        self._has_unknown_state = False
        """It may hold a login that cannot be given back: by raw frames, or by a former password."""
        self._counted_in_field: int | None = None
        """The last field in which the counter was written, or may have been."""
        self._settings_written_at: int | None = None
        """The count of activations at the last write of lock bits or settings."""

    @property
    def may_be_a_classic(self) -> bool:
        """Whether the card may be a Classic's clone, since it has taken no Type 2 command yet."""
        return not (self.is_confirmed or self._has_unknown_state)

    # Reading, logins and sectors.

    def read(self, block: int, length: int) -> bytes:
        if self._in_3des_session:
            return self._read_keeping_login(block, length)
        last = block + (length - 1) // PAGE_SIZE
        is_long = block + _PAGES_A_READ <= last <= 0xFF
        if is_long and not self._fast_reads_refused and self.stay.module.ntag:
            # An Ultralight lacks the command, and it does not wrap around as a plain read does.
            with suppress(Refused):
                if len(data := self.fast_read(block, last)) >= length:
                    return data[:length]
            self._fast_reads_refused = True
        return super().read(block, length)

    def query(self, frame: bytes) -> bytes:
        """GET_VERSION, READ_CNT or READ_SIG."""
        if self._in_3des_session:
            raise Refused("an Ultralight C lacks this command")
        return self.stay.repeatable(partial(self._ntag.ntag_command, frame))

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
                # Refused if the password was wrong: the tag is idle then.
                retry(partial(self._ntag.ntag_command, _READ_SIGNATURE))
                raise

        self._password = None
        acknowledge = retry(partial(self.stay.attempt, attempt))
        self._password = password
        return acknowledge

    def request_challenge(self, frame: bytes) -> bytes:
        """The first step of an Ultralight C's login."""
        exchange, self._in_3des_session = required(self.stay.module.frames).exchange_frame, False
        challenge = self.stay.repeatable(partial(exchange, frame))
        self._challenged_at = self.stay.clock.now()
        return challenge

    def answer_challenge(self, frame: bytes) -> bytes:
        """The second. It cannot be repeated."""
        exchange, self._challenged_at = required(self.stay.module.frames).exchange_frame, -math.inf
        proof = self.stay.attempt(partial(exchange, frame))
        self._in_3des_session = True
        return proof

    def next_watch(self, interval: float) -> float:
        return max(super().next_watch(interval), self._challenged_at + LOGIN_PAUSE)

    def note_native_command(self) -> None:
        # The second step of a login can be any frame, of any length.
        self._has_unknown_state, self._challenged_at = True, -math.inf
        self._password_may_be_stale = self.stay.settings.allow_native

    def select_sector(self, sector: int) -> None:
        try:
            self.stay.repeatable(partial(self._enter_sector, sector))
        except Refused:
            self._try_sector_select()
            raise

    def _enter_sector(self, sector: int) -> None:
        try:
            self._switch_sector(sector)
        except ReplyLost:
            self.stay.move(Event.REFUSAL)  # It may be in either sector, or between the two packets.
            raise
        self._sector = sector
        assumptions.note_that_it_works(self.stay.module, Step.SECTOR_SELECT)

    def _switch_sector(self, sector: int) -> None:
        self._ntag.select_sector(sector)
        self._read_in(sector)  # If it refused, or missed a packet, it takes this amiss.

    def _read_in(self, sector: int) -> None:
        self._type2.read_pages(SESSION_REGISTERS if sector == REGISTER_SECTOR else 0)

    def _try_sector_select(self) -> None:
        """Whether tag or module has refused shows at sector 0, which every NTAG I2C has."""
        assumption = assumptions.untried(self.stay.module, Step.SECTOR_SELECT)
        if assumption and self.query(bytes([NtagCommand.GET_VERSION]))[1:4] == _NTAG_I2C:
            try:
                self.stay.repeatable(partial(self._enter_sector, 0), Believe.AFTER_ALL_TRIES)
            except Refused:
                self.stay.activate()  # Or it has left.
                if not self.stay.module.field_is_weak:
                    assumption.give_up("An NTAG I2C stays in sector 0")

    @property
    def _ntag(self) -> NtagPart:
        return required(self.stay.module.ntag)

    @property
    def has_irreplaceable_state(self) -> bool:
        return self._in_3des_session

    def _read_keeping_login(self, block: int, length: int) -> bytes:
        if block >= ULTRALIGHT_C_READABLE_PAGES:
            raise Refused("no such page, or the key")
        # As the tag itself does within one read, it goes on at page 0.
        firsts = range(block, block + -(-length // PAGE_SIZE), _PAGES_A_READ)
        reads = (partial(self._type2.read_pages, at % ULTRALIGHT_C_READABLE_PAGES) for at in firsts)
        return b"".join(map(self.stay.repeatable, reads))[:length]

    def _send_password(self, password: bytes) -> bytes:
        acknowledge = self._ntag.ntag_command(bytes([NtagCommand.PWD_AUTH]) + password)
        self._password_may_be_stale = False
        return acknowledge

    def _fetch(self, first: int, count: int) -> bytes:
        if self._in_3des_session and first >= ULTRALIGHT_C_READABLE_PAGES:
            raise Refused("no such page, or the key")
        return self._type2.read_pages(first)

    # Writing.

    def write(self, block: int, data: bytes) -> None:
        # The tag's own 16-byte write stores one page, and so some programs pad a page.
        if data[PAGE_SIZE:] == _PADDING and self._holds_settings(range(block + 1, block + 4)):
            raise BadData("the padding would overwrite lock or configuration pages")
        if block <= STATIC_LOCK_PAGE and not (
            self._sector or self.stay.settings.allow_bad_trailers
        ):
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
        commit(self.stay, partial(self._store, page, data), *proofs)

    def _write_run(self, first: int, data: bytes) -> None:
        pages = range(first, first + len(data) // PAGE_SIZE)
        if pages[-1] in ULTRALIGHT_C_KEY and self._hides_its_key():
            # It cannot be read beforehand, and so not be put back.
            parts = within_time_limit(self.stay, zip(pages, chunks(data, PAGE_SIZE), strict=True))
            in_turn(partial(self._write_page, *part) for part in parts)
        else:
            super()._write_run(first, data)

    def _hides_its_key(self) -> bool:
        last = ULTRALIGHT_C_KEY.start - 1
        return self._in_3des_session or (self._has_page(last) and not self._has_page(last + 1))

    def _count(self, data: bytes) -> None:
        before = self.read(COUNTER_PAGE, PAGE_SIZE)
        is_second = self._counted_in_field == self.stay.module.field_resets
        inspect = partial(self._inspect_counter, data, before, is_second)
        try:
            commit(self.stay, partial(self._store, COUNTER_PAGE, data), inspect, idempotent=False)
        except WriteInDoubt:
            self._counted_in_field = self.stay.module.field_resets
            raise
        self._counted_in_field = self.stay.module.field_resets

    def _inspect_counter(self, data: bytes, before: bytes, is_second: bool) -> Outcome:
        """A counter shows its new value only after a loss of power."""
        may_count = not self._has_page(ULTRALIGHT_C_READABLE_PAGES)
        if may_count and is_second:
            return Outcome.IN_DOUBT  # The earlier write would pass for this one.
        if may_count and self._content(COUNTER_PAGE, Believe.AFTER_ALL_TRIES) == before:
            self.stay.drop_field()
        if (now := self._content(COUNTER_PAGE, Believe.AFTER_ALL_TRIES)) == before:
            return Outcome.NOT_DONE
        is_done = now == data or (may_count and now == _counted(before, data))
        return Outcome.DONE if is_done else Outcome.IN_DOUBT

    def _put_back(self, first: int, data: bytes) -> bool:
        # A counter would add its old value, and a password would become the zeros it reads as.
        pages = range(first, first + len(data) // PAGE_SIZE)
        return not any(self._endings_among(pages)) and super()._put_back(first, data)

    def _has_page(self, page: int) -> bool:
        try:
            self.read(page, PAGE_SIZE)
        except Refused:
            return False
        return True

    def _store(self, page: int, data: bytes) -> None:
        if self._may_hold_settings(page):
            self._settings_written_at = self.stay.activations
        try:
            self._type2.write_page(page, data)
        except Refused:
            # A NAK sends a tag to idle. One that still answers keeps its login for the next try.
            tries = EFFORT.refusals if self.stay.module.field_is_weak else EFFORT.pings
            if self.stay.answers(self.ping, tries):
                raise ReplyLost("the write or its ACK was lost on the air") from None
            raise

    # Proving that a write was not done.

    def _may_hold_settings(self, page: int) -> bool:
        return page >= LAST_SECTORS_LOCK_PAGE if self._sector else may_guard_the_tag(page)

    @property
    def _has_new_settings(self) -> bool:
        return self._settings_written_at == self.stay.activations and self.stay.state.is_selected

    def _needs_old_content(self, page: int) -> bool:
        bits_may_mislead = self._has_new_settings or self._has_unknown_state
        # The attempt to read an Ultralight C's key would end its login.
        return self._may_hold_settings(page) or (bits_may_mislead and page not in KEY_PAGES)

    def _is_secret(self, page: int, content: bytes | None) -> bool:
        if self._sector:
            return False
        return page in KEY_PAGES if content is None else page in SECRET_PAGES and not any(content)

    @property
    def _login(self) -> tuple[object, ...]:
        """All that may have logged the tag in."""
        return self._password, self._in_3des_session, self._has_unknown_state

    def _prohibition(self, page: int) -> Callable[[], bool]:
        wakes, login, has_new_settings = self.stay.activations, self._login, self._has_new_settings
        locks = Type2Locks(self._content, self._shown, self.query)
        find_layout = cache(locks.read_layout)

        def is_forbidden() -> bool:
            with suppress(Refused):
                self.stay.repeatable(self.ping)
            if self.stay.activations == wakes or has_new_settings:
                return False  # It has not refused, or its bits may not have been in force.
            if self._sector:
                return self._shown(page) is None and self._login == login
            if is_statically_locked(page, self._content(STATIC_LOCK_PAGE) or b""):
                return True
            layout = find_layout()
            if layout and locks.settings_forbid(layout, page, is_logged_in=any(login)):
                return True
            # With its login the tag may have lost the right to read a page that it has written.
            return locks.is_out_of_reach(layout, page) and self._login == login

        return is_forbidden

    # Reactivation and presence checks.

    def _forget(self) -> None:
        self._password, self._sector, self._has_unknown_state = None, 0, False
        self._fast_reads_refused = False  # The last program may only have read past the end.
        self._in_3des_session, self._challenged_at = False, -math.inf

    def wake(self) -> None:
        self._in_3des_session, self._challenged_at = False, -math.inf
        self._has_unknown_state = False
        super().wake()

    def check_presence(self) -> None:
        # A read would raise an NTAG's counter, so it is the last resort.
        if self._in_3des_session or self._sector or self._has_unknown_state:
            super().check_presence()
        elif not (self.stay.state is State.IN_USE and self._gives_signature()):
            self.stay.move(Event.REFUSAL)
            with suppress(Refused):
                self.stay.activate()

    def _gives_signature(self) -> bool:
        if not self._signature_refused:
            with suppress(Refused, Unsupported):
                retry(partial(self._ntag.ntag_command, _READ_SIGNATURE))
                return True
        self._signature_refused = self._password is None  # Every tag with a password has one.
        return False

    def ping(self) -> None:
        self._read_in(self._sector)

    def restore(self) -> None:
        if password := self._password:
            try:
                self._send_password(password)
            except Refused as error:
                may_be_noise = isinstance(error, Garbled) or self.stay.module.field_is_weak
                if self._password_may_be_stale or not (
                    may_be_noise or self.stay.module.spare_tries
                ):
                    self._password = None  # A tag counts wrong passwords.
                raise
        if self._sector:
            self._switch_sector(self._sector)


def _counted(old: bytes, data: bytes) -> bytes:
    """Return the counter's page after a write. The first sets it, and each later adds 4 bits."""
    count, written = int.from_bytes(old[:2], "little"), int.from_bytes(data[:2], "little")
    total = count + (written & 0x0F) if count else written
    return (total & 0xFFFF).to_bytes(2, "little") + old[2:]
