"""The commands that a Classic or a Type 2 tag takes on the air."""

from enum import IntEnum


class Mifare(IntEnum):
    """By their names in the MIFARE Classic and Ultralight data sheets."""

    READ = 0x30
    WRITE = 0xA0
    WRITE_PAGE = 0xA2  # An Ultralight's WRITE. It calls A0 COMPATIBILITY WRITE.
    TRANSFER = 0xB0
    DECREMENT = 0xC0
    INCREMENT = 0xC1
    RESTORE = 0xC2
