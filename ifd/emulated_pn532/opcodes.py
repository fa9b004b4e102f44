"""The PN532's commands and status bytes, by their names in its manual."""

from enum import IntEnum

TO_CHIP, FROM_CHIP = 0xD4, 0xD5
TARGET = 0x01
ERROR = 0x3F
"""The bits of a status byte that hold an error's code."""
OK, TIMEOUT, AUTHENTICATION_ERROR, WRONG_CONTEXT = b"\x00", b"\x01", b"\x14", b"\x27"


class ChipCommand(IntEnum):
    DIAGNOSE = 0x00
    GET_FIRMWARE_VERSION = 0x02
    GET_GENERAL_STATUS = 0x04
    READ_REGISTER = 0x06
    WRITE_REGISTER = 0x08
    SET_PARAMETERS = 0x12
    SAM_CONFIGURATION = 0x14
    RF_CONFIGURATION = 0x32
    IN_DATA_EXCHANGE = 0x40
    IN_COMMUNICATE_THRU = 0x42
    IN_DESELECT = 0x44
    IN_LIST_PASSIVE_TARGET = 0x4A
    IN_RELEASE = 0x52
    IN_SELECT = 0x54
    IN_AUTO_POLL = 0x60
