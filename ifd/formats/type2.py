"""Ultralight and NTAG: the commands beyond read and write, and the pages that hold secrets."""

from enum import IntEnum


class NtagCommand(IntEnum):
    PWD_AUTH = 0x1B
    READ_CNT = 0x39
    FAST_READ = 0x3A
    READ_SIG = 0x3C
    GET_VERSION = 0x60
    SECTOR_SELECT = 0xC2


# Password and acknowledge of each Ultralight EV1 and NTAG, and the Ultralight C's key.
_PASSWORD_PAGES = {
    *(page + half for page in (0x12, 0x27, 0x2B, 0x85, 0xE5) for half in (0, 1)),
    *range(0x2C, 0x30),
}


def may_hold_password(page: int) -> bool:
    return page in _PASSWORD_PAGES
