"""What forbids a write to a Type 2 tag: its size, its lock bits, and a login that is missing.

These are read only after a write has failed, as the proof that it was not done.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

from ifd.errors import Refused, Unsupported
from ifd.formats.type2 import (
    KEY_PAGES,
    SECRET_PAGES,
    STATIC_LOCK_PAGE,
    NtagCommand,
    may_guard_the_tag,
)
from ifd.formats.type2_layout import LAYOUTS, Layout, Place, is_statically_locked, layout_of
from ifd.sessions.paged import PAGE_SIZE
from ifd.sessions.type2_pages import Type2Pages

LAST_SECTORS_LOCK_PAGE = 224
"""That of an NTAG I2C 2K."""


class Type2Locks(Type2Pages):
    _wakes = 0
    """How often the tag was woken. It must be after each refusal."""
    _settings_written_at: int | None = None
    """`_wakes` at the last write of lock bits or settings. They may wait for the next wake."""

    def _wake(self) -> None:
        super()._wake()
        self._wakes += 1

    def _store(self, page: int, data: bytes) -> None:
        if self._may_hold_settings(page):
            self._settings_written_at = self._wakes
        super()._store(page, data)

    def _may_hold_settings(self, page: int) -> bool:
        return page >= LAST_SECTORS_LOCK_PAGE if self._sector else may_guard_the_tag(page)

    @property
    def _has_new_settings(self) -> bool:
        return self._settings_written_at == self._wakes and self._state.is_selected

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
        wakes, login, has_new_settings = self._wakes, self._login, self._has_new_settings
        find_layout = cache(self._layout)

        def is_forbidden() -> bool:
            with suppress(Refused):
                self._repeatable(self._ping_card)
            if self._wakes == wakes or has_new_settings:
                return False  # It has not refused, or its bits may not have been in force.
            if self._sector:
                return self._shown(page) is None and self._login == login
            if is_statically_locked(page, self._content(STATIC_LOCK_PAGE) or b""):
                return True
            layout = find_layout()
            if layout and self._settings_forbid(layout, page, is_logged_in=any(login)):
                return True
            # With its login the tag may have lost the right to read a page that it has written.
            return self._is_out_of_reach(layout, page) and self._login == login

        return is_forbidden

    def _settings_forbid(self, layout: Layout, page: int, is_logged_in: bool) -> bool:
        if layout.auth0 and not is_logged_in:
            first_protected = self._byte_at(layout.auth0)
            if first_protected is not None and page >= first_protected:
                return True
        may_be_locked = any(page in pages for pages in layout.locks)
        return may_be_locked and layout.is_locked(page, self._content(layout.lock_page) or b"")

    def _is_out_of_reach(self, layout: Layout | None, page: int) -> bool:
        """Whether the tag lacks this page, or protects it even from being read."""
        if layout and page >= layout.pages:
            return True
        is_key = layout is not None and page in layout.keys
        return not is_key and self._shown(page) is None

    def _layout(self) -> Layout | None:
        """Return the tag's layout, by its version or else by its last readable page."""
        with suppress(Refused, Unsupported):
            return layout_of(self.query(bytes([NtagCommand.GET_VERSION])))
        for layout in sorted(LAYOUTS, key=lambda each: each.readable_pages):
            if self._shown(layout.readable_pages) is None:
                # A larger tag may be protected from here on, and have user data on these pages.
                is_marked = layout.mark is None or self._byte_at(layout.mark[0]) == layout.mark[1]
                return layout if is_marked and self._shown(layout.readable_pages - 1) else None
        return None

    def _byte_at(self, place: Place) -> int | None:
        content = self._content(place.page)
        return content[place.byte] if content else None

    def _has_page(self, page: int) -> bool:
        try:
            self.read(page, PAGE_SIZE)
        except Refused:
            return False
        return True
