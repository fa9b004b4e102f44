"""Ultralight and NTAG: the commands beyond read and write, and the special pages."""

from enum import IntEnum

STATIC_LOCK_PAGE, OTP_PAGE = 2, 3  # MF0ICU1, 7.5.
COUNTER_PAGE = 41
"""The page where an Ultralight C or an NTAG203 adds up what is written. Other tags store it."""
ULTRALIGHT_C_READABLE_PAGES = 44
"""The number of an Ultralight C's readable pages. No tag with a counter page has more."""
ULTRALIGHT_C_KEY = range(44, 48)
REGISTER_SECTOR, SESSION_REGISTERS = 3, 0xF8
"""The sector and the page of an NTAG I2C's session registers. The sector has no other page."""

CONFIGURATIONS = (
    range(16, 20),  # Ultralight EV1 of 48 bytes, NTAG210
    range(36, 41),  # Ultralight EV1 of 128 bytes, NTAG212
    range(40, 48),  # NTAG203, NTAG213, Ultralight C
    range(40, 60),  # Ultralight AES
    range(130, 135),  # NTAG215
    range(226, 235),  # NTAG216, NTAG I2C
)
"""The pages with which each size of tag ends. On a tag that goes on, they hold user data."""

PASSWORD_PAGES = (0x12, 0x27, 0x2B, 0x85, 0xE5)
"""The password's page on each size of Ultralight EV1 and NTAG. The next page holds the PACK."""
KEY_PAGES = range(ULTRALIGHT_C_READABLE_PAGES, 60)
"""The pages that hold the keys of an Ultralight C or an Ultralight AES."""
SECRET_PAGES = {*PASSWORD_PAGES, *(page + 1 for page in PASSWORD_PAGES), *KEY_PAGES}
"""The pages that some kind of tag lets be written, but never lets be read back."""


class NtagCommand(IntEnum):
    """The command codes that NTAG21x, Ultralight C (1A, AF) and NTAG I2C (C2) tags add."""

    AUTHENTICATE = 0x1A
    PWD_AUTH = 0x1B
    READ_CNT = 0x39
    FAST_READ = 0x3A
    READ_SIG = 0x3C
    GET_VERSION = 0x60
    AUTHENTICATE_PART_2 = 0xAF
    SECTOR_SELECT = 0xC2


def may_guard_the_tag(page: int) -> bool:
    """Return whether any Type 2 tag keeps one-time bits or access settings on the given page."""
    # A new key has no effect until the next login, and reading an Ultralight C's resets the tag.
    is_setting = any(page in each for each in CONFIGURATIONS) and page not in KEY_PAGES
    return page <= OTP_PAGE or is_setting
