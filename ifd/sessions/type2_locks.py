"""What forbids a write to a Type 2 tag: its size, its lock bits, and a login that is missing.

These are read only after a write has failed, as the proof that it was not done.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ifd.errors import Refused, Unsupported
from ifd.formats.type2 import (
    NtagCommand,
)
from ifd.formats.type2_layout import LAYOUTS, Layout, Place, layout_of


@dataclass(frozen=True, slots=True)
class Type2Locks:
    """Reads a Type 2 tag's layout, lock bits and protection, to learn if they forbid a write."""

    content: Callable[[int], bytes | None]
    """Returns a page, or None if the read failed, which proves nothing."""
    shown: Callable[[int], bytes | None]
    """Returns a page, or None if the tag has proved that it denies the read."""
    query: Callable[[bytes], bytes]
    """Sends the tag an NTAG's command, and returns the answer."""

    def settings_forbid(self, layout: Layout, page: int, is_logged_in: bool) -> bool:
        """Whether a Type 2 tag's password protection or dynamic lock bits forbid writing a page."""
        if layout.auth0 and not is_logged_in:
            first_protected = self._byte_at(layout.auth0)
            if first_protected is not None and page >= first_protected:
                return True
        may_be_locked = any(page in pages for pages in layout.locks)
        return may_be_locked and layout.is_locked(page, self.content(layout.lock_page) or b"")

    def is_out_of_reach(self, layout: Layout | None, page: int) -> bool:
        """Whether a Type 2 tag lacks a page, or protects that page even from being read."""
        if layout and page >= layout.pages:
            return True
        is_key = layout is not None and page in layout.keys
        return not is_key and self.shown(page) is None

    def read_layout(self) -> Layout | None:
        """Return a Type 2 tag's memory layout, or None if the tag matches no known one.

        The layout is found by GET_VERSION, or else by the last page that can be read.
        """
        with suppress(Refused, Unsupported):
            return layout_of(self.query(bytes([NtagCommand.GET_VERSION])))
        for layout in sorted(LAYOUTS, key=lambda each: each.readable_pages):
            if self.shown(layout.readable_pages) is None:
                # A larger tag may be protected from here on, and have user data on these pages.
                is_marked = layout.mark is None or self._byte_at(layout.mark[0]) == layout.mark[1]
                return layout if is_marked and self.shown(layout.readable_pages - 1) else None
        return None

    def _byte_at(self, place: Place) -> int | None:
        content = self.content(place.page)
        return content[place.byte] if content else None
