"""The commands of ISO 15693."""

from enum import IntEnum


class Vicinity(IntEnum):
    """The commands of a vicinity tag, by their names in ISO 15693-3, clause 10."""

    INVENTORY = 0x01
    STAY_QUIET = 0x02
    READ_SINGLE_BLOCK = 0x20
    WRITE_SINGLE_BLOCK = 0x21
    LOCK_BLOCK = 0x22
    READ_MULTIPLE_BLOCKS = 0x23
    WRITE_MULTIPLE_BLOCKS = 0x24
    SELECT = 0x25
    RESET_TO_READY = 0x26
    WRITE_AFI = 0x27
    LOCK_AFI = 0x28
    WRITE_DSFID = 0x29
    LOCK_DSFID = 0x2A
    GET_SYSTEM_INFORMATION = 0x2B
    GET_SECURITY_STATUS = 0x2C
