"""Where each size of Ultralight and NTAG keeps the bits that forbid a write (NXP's data sheets)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ifd.formats.type2 import OTP_PAGE, ULTRALIGHT_C_KEY

FIRST_DYNAMIC_PAGE = 16
"""The first page with dynamic lock bits. Earlier pages have their lock bits on page 2."""
_NONE = range(0)
_NTAG_I2C = 0x05
"""An NTAG I2C's subtype in GET_VERSION. Its settings lie elsewhere than an NTAG21x's."""


def is_statically_locked(page: int, lock_page: bytes) -> bool:
    """Return whether the static lock bits, on a Type 2 tag's page 2, forbid a write to a page."""
    bits = int.from_bytes(lock_page[2:], "little")
    return OTP_PAGE <= page < FIRST_DYNAMIC_PAGE and bool(bits >> page & 1)


class Place(NamedTuple):
    """The position of one byte in a Type 2 tag's memory: its page, and its offset in the page."""

    page: int
    byte: int


@dataclass(frozen=True, slots=True)
class Layout:
    """Where a model of Ultralight or NTAG keeps its dynamic lock bits, settings and keys."""

    readable_pages: int
    lock_page: int = 0
    """The page with the dynamic lock bits."""
    locks: tuple[range, ...] = ()
    """The pages that each dynamic lock bit locks, from the lowest bit on."""
    auth0: Place | None = None
    """The byte that names the first page which needs a login."""
    mark: tuple[Place, int] | None = None
    """A byte and its usual value, which tell this model's settings from a larger tag's data."""
    keys: range = _NONE
    """The pages with keys, which take a write although the tag may refuse to read them."""

    @property
    def pages(self) -> int:
        return max(self.readable_pages, self.keys.stop)

    def is_locked(self, page: int, lock_page: bytes) -> bool:
        """Return whether a Type 2 tag's dynamic lock bits, in `lock_page`, lock a given page."""
        bits = int.from_bytes(lock_page, "little")
        return any(page in pages and bits >> bit & 1 for bit, pages in enumerate(self.locks))


def _with_password(pages: int, lock_page: int, pages_a_bit: int) -> Layout:
    firsts = range(FIRST_DYNAMIC_PAGE, lock_page, pages_a_bit)
    locks = tuple(range(first, min(first + pages_a_bit, lock_page)) for first in firsts)
    return Layout(pages, lock_page, locks, Place(lock_page + 1, 3), (Place(lock_page, 3), 0xBD))


# Bits 0 and 4, and those from 8 to 11, only freeze other lock bits.
_LOCKS_IN_FOURS = (
    *(_NONE, range(16, 20), range(20, 24), range(24, 28)),
    *(_NONE, range(28, 32), range(32, 36), range(36, 40)),
)
_ULTRALIGHT_C_LOCKS = (*_LOCKS_IN_FOURS, *[_NONE] * 7, ULTRALIGHT_C_KEY)

_BY_STORAGE_SIZE = {
    0x0B: Layout(20, auth0=Place(16, 3), mark=(Place(17, 1), 0x05)),  # The small EV1, NTAG210
    0x0E: _with_password(41, 36, 2),  # Ultralight EV1 of 128 bytes, NTAG212
    0x0F: _with_password(45, 40, 2),  # NTAG213
    0x11: _with_password(135, 130, 16),  # NTAG215
    0x13: _with_password(231, 226, 16),  # NTAG216
}
_ULTRALIGHT_AES = replace(_with_password(60, 40, 2), keys=range(48, 56))
_ULTRALIGHT_AES_VERSION = (0x03, 0x0F)
"""The product type and the storage size in an Ultralight AES's answer to GET_VERSION."""

LAYOUTS = (
    Layout(16),  # Ultralight
    Layout(42, 40, _LOCKS_IN_FOURS),  # NTAG203
    Layout(44, 40, _ULTRALIGHT_C_LOCKS, auth0=Place(42, 0), keys=ULTRALIGHT_C_KEY),  # Ultralight C
    _ULTRALIGHT_AES,
    *_BY_STORAGE_SIZE.values(),
)


def layout_of(version: bytes) -> Layout | None:
    """Return an Ultralight's or NTAG's memory layout from its GET_VERSION reply, or None."""
    if len(version) != 8 or version[1] != 0x04 or version[3] == _NTAG_I2C:
        return None
    product, storage_size = version[2], version[6]
    if (product, storage_size) == _ULTRALIGHT_AES_VERSION:
        return _ULTRALIGHT_AES
    return _BY_STORAGE_SIZE.get(storage_size)
