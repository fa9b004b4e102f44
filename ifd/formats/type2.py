"""Ultralight and NTAG: the commands beyond read and write, and the special pages."""

from enum import IntEnum

STATIC_LOCK_PAGE, OTP_PAGE = 2, 3  # MF0ICU1, 7.5.
COUNTER_PAGE = 41
"""An Ultralight C or an NTAG203 adds to it what is written. Other tags have a plain page there."""
ULTRALIGHT_C_READABLE_PAGES = 44
"""No tag with that counter has a readable page beyond these."""
ULTRALIGHT_C_KEY = range(44, 48)
REGISTER_SECTOR, SESSION_REGISTERS = 3, 0xF8
"""That sector of an NTAG I2C has no other page."""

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
"""Of each size of Ultralight EV1 and NTAG. The password's acknowledge follows."""
KEY_PAGES = range(ULTRALIGHT_C_READABLE_PAGES, 60)
"""Of an Ultralight C or AES."""
SECRET_PAGES = {*PASSWORD_PAGES, *(page + 1 for page in PASSWORD_PAGES), *KEY_PAGES}
"""Some tag takes a write there, and never shows it."""


class NtagCommand(IntEnum):
    """From the data sheets of NTAG21x, Ultralight C (1A, AF) and NTAG I2C (C2)."""

    AUTHENTICATE = 0x1A
    PWD_AUTH = 0x1B
    READ_CNT = 0x39
    FAST_READ = 0x3A
    READ_SIG = 0x3C
    GET_VERSION = 0x60
    AUTHENTICATE_PART_2 = 0xAF
    SECTOR_SELECT = 0xC2


def may_guard_the_tag(page: int) -> bool:
    """Whether some tag has one-time bits on this page, or a say in who may read and write."""
    # Keys have none until the next login, and an attempt to read an Ultralight C's resets it.
    is_setting = any(page in each for each in CONFIGURATIONS) and page not in KEY_PAGES
    return page <= OTP_PAGE or is_setting
