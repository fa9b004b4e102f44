"""Ultralight and NTAG: the commands beyond read and write, and the special pages."""

from enum import IntEnum

STATIC_LOCK_PAGE = 2
COUNTER_PAGE = 41
"""An Ultralight C or an NTAG203 adds to it what is written. Other tags have a plain page there."""
ULTRALIGHT_C_READABLE_PAGES = 44
"""No tag with that counter has a readable page beyond these."""

CONFIGURATIONS = (
    range(16, 20),  # Ultralight EV1 of 48 bytes, NTAG210
    range(36, 41),  # Ultralight EV1 of 128 bytes, NTAG212
    range(40, 48),  # NTAG203, NTAG213, Ultralight C
    range(130, 135),  # NTAG215
    range(226, 235),  # NTAG216, NTAG I2C
)
"""The pages with which each size of tag ends. On a tag that goes on, they hold user data."""


class NtagCommand(IntEnum):
    AUTHENTICATE = 0x1A
    PWD_AUTH = 0x1B
    READ_CNT = 0x39
    FAST_READ = 0x3A
    READ_SIG = 0x3C
    GET_VERSION = 0x60
    AUTHENTICATE_PART_2 = 0xAF
    SECTOR_SELECT = 0xC2


# Password and acknowledge of each Ultralight EV1 and NTAG, and the Ultralight C's key.
_PASSWORD_PAGES = {
    *(page + half for page in (0x12, 0x27, 0x2B, 0x85, 0xE5) for half in (0, 1)),
    *range(0x2C, 0x30),
}


def may_hold_password(page: int) -> bool:
    return page in _PASSWORD_PAGES
