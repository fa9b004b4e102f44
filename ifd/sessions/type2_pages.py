"""NFC Forum Type 2 tags, Ultralight and NTAG: reading, logins, and watching without a trace."""

import math
from contextlib import suppress
from functools import cached_property, partial

from ifd.effort import EFFORT, retry
from ifd.errors import Garbled, Refused, ReplyLost, Unsupported
from ifd.formats.type2 import (
    REGISTER_SECTOR,
    SESSION_REGISTERS,
    ULTRALIGHT_C_READABLE_PAGES,
    NtagCommand,
)
from ifd.module import FramePart, NtagPart, Step, Type2Part, required
from ifd.sessions.paged import PAGE_SIZE, PagedSession
from ifd.sessions.states import Event, State

_PAGES_A_READ, _MAX_FAST_READ = 4, 15
_READ_SIGNATURE = bytes([NtagCommand.READ_SIG, 0x00])
_NTAG_I2C = b"\x04\x04\x05"
"""Vendor, type and subtype in its version."""
LOGIN_PAUSE = 15.0
"""Seconds for which a tag is left alone after the first step of a login, if no frame follows."""


class Type2Pages(PagedSession):
    _password: bytes | None = None
    _password_may_be_stale = False
    """Whether a native command may have changed the password since the tag last took it."""
    _sector = 0
    _fast_reads_refused = _signature_refused = False
    _in_3des_session = False
    """Then it is an Ultralight C, and any command that it refuses would end the login."""
    _challenged_at = -math.inf
    _has_unknown_state = False
    """It may hold a login that cannot be given back: by raw frames, or by a former password."""

    @cached_property
    def _type2(self) -> Type2Part:
        return required(self._module.type2)

    def read(self, block: int, length: int) -> bytes:
        if self._in_3des_session:
            return self._read_keeping_login(block, length)
        last = block + (length - 1) // PAGE_SIZE
        is_long = block + _PAGES_A_READ <= last <= 0xFF
        if is_long and not self._fast_reads_refused and self._module.ntag:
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
                # Refused if the password was wrong: the tag is idle then.
                retry(partial(self._ntag.ntag_command, _READ_SIGNATURE))
                raise

        self._password = None
        acknowledge = retry(partial(self._attempt, attempt))
        self._password = password
        return acknowledge

    def request_challenge(self, frame: bytes) -> bytes:
        """The first step of an Ultralight C's login."""
        exchange, self._in_3des_session = self._frames.exchange_frame, False
        challenge = self._repeatable(partial(exchange, frame))
        self._challenged_at = self._clock.now()
        return challenge

    def answer_challenge(self, frame: bytes) -> bytes:
        """The second. It cannot be repeated."""
        exchange, self._challenged_at = self._frames.exchange_frame, -math.inf
        proof = self._attempt(partial(exchange, frame))
        self._in_3des_session = True
        return proof

    def next_watch(self, interval: float) -> float:
        return max(super().next_watch(interval), self._challenged_at + LOGIN_PAUSE)

    def note_native_command(self, activating: bool) -> None:
        # The second step of a login can be any frame, of any length.
        self._has_unknown_state, self._challenged_at = True, -math.inf
        self._password_may_be_stale = self._settings.allow_native
        super().note_native_command(activating)

    def select_sector(self, sector: int) -> None:
        try:
            self._repeatable(partial(self._enter_sector, sector))
        except Refused:
            self._try_sector_select()
            raise

    def _enter_sector(self, sector: int) -> None:
        try:
            self._switch_sector(sector)
        except ReplyLost:
            self._move(Event.REFUSAL)  # It may be in either sector, or between the two packets.
            raise
        self._sector = sector
        self._note_that_it_works(Step.SECTOR_SELECT)

    def _switch_sector(self, sector: int) -> None:
        self._ntag.select_sector(sector)
        self._read_in(sector)  # If it refused, or missed a packet, it takes this amiss.

    def _read_in(self, sector: int) -> None:
        self._type2.read_pages(SESSION_REGISTERS if sector == REGISTER_SECTOR else 0)

    def _try_sector_select(self) -> None:
        """Whether tag or module has refused shows at sector 0, which every NTAG I2C has."""
        assumption = self._untried(Step.SECTOR_SELECT)
        if assumption and self.query(bytes([NtagCommand.GET_VERSION]))[1:4] == _NTAG_I2C:
            try:
                self._insist(partial(self._enter_sector, 0))
            except Refused:
                self.activate()  # Or it has left.
                if not self._module.field_is_weak:
                    assumption.give_up("An NTAG I2C stays in sector 0")

    @property
    def _ntag(self) -> NtagPart:
        return required(self._module.ntag)

    @property
    def _frames(self) -> FramePart:
        return required(self._module.frames)

    @property
    def _is_irreplaceable(self) -> bool:
        return self._in_3des_session

    def _read_keeping_login(self, block: int, length: int) -> bytes:
        if block >= ULTRALIGHT_C_READABLE_PAGES:
            raise Refused("no such page, or the key")
        # As the tag itself does within one read, it goes on at page 0.
        firsts = range(block, block + -(-length // PAGE_SIZE), _PAGES_A_READ)
        reads = (partial(self._type2.read_pages, at % ULTRALIGHT_C_READABLE_PAGES) for at in firsts)
        return b"".join(map(self._repeatable, reads))[:length]

    def _send_password(self, password: bytes) -> bytes:
        acknowledge = self._ntag.ntag_command(bytes([NtagCommand.PWD_AUTH]) + password)
        self._password_may_be_stale = False
        return acknowledge

    def _fetch(self, first: int, count: int) -> bytes:
        if self._in_3des_session and first >= ULTRALIGHT_C_READABLE_PAGES:
            raise Refused("no such page, or the key")
        return self._type2.read_pages(first)

    def _store(self, page: int, data: bytes) -> None:
        try:
            self._type2.write_page(page, data)
        except Refused:
            # A NAK sends a tag to idle. One that still answers keeps its login for the next try.
            tries = EFFORT.refusals if self._module.field_is_weak else EFFORT.pings
            if self._answers(self._ping_card, tries):
                raise ReplyLost("the write or its ACK was lost on the air") from None
            raise

    def _forget(self) -> None:
        self._password, self._sector, self._has_unknown_state = None, 0, False
        self._fast_reads_refused = False  # The last program may only have read past the end.
        self._in_3des_session, self._challenged_at = False, -math.inf

    def _wake(self) -> None:
        self._in_3des_session, self._challenged_at = False, -math.inf
        self._has_unknown_state = False
        super()._wake()

    def _check_presence(self) -> None:
        # A read would raise an NTAG's counter, so it is the last resort.
        if self._in_3des_session or self._sector or self._has_unknown_state:
            super()._check_presence()
        elif not (self._state is State.IN_USE and self._gives_signature()):
            self._move(Event.REFUSAL)
            with suppress(Refused):
                self.activate()

    def _gives_signature(self) -> bool:
        if not self._signature_refused:
            with suppress(Refused, Unsupported):
                retry(partial(self._ntag.ntag_command, _READ_SIGNATURE))
                return True
        self._signature_refused = self._password is None  # Every tag with a password has one.
        return False

    def _ping_card(self) -> None:
        self._read_in(self._sector)

    def _restore(self) -> None:
        if password := self._password:
            try:
                self._send_password(password)
            except Refused as error:
                may_be_noise = isinstance(error, Garbled) or self._module.field_is_weak
                if self._password_may_be_stale or not (may_be_noise or self._module.spare_tries):
                    self._password = None  # A tag counts wrong passwords.
                raise
        if self._sector:
            self._switch_sector(self._sector)
