"""The commands that cards take on the air."""

from enum import IntEnum


class Mifare(IntEnum):
    """The command codes of MIFARE Classic (MF1S50YYX_V1, 9.1) and Ultralight (MF0ICU1, 7.6)."""

    READ = 0x30
    WRITE = 0xA0
    WRITE_PAGE = 0xA2  # An Ultralight's WRITE. Its data sheet calls A0 COMPATIBILITY WRITE.
    TRANSFER = 0xB0
    DECREMENT = 0xC0
    INCREMENT = 0xC1
    RESTORE = 0xC2


class TypeA(IntEnum):
    """The command codes that activate or halt a type A card (ISO 14443-3, and -4 for RATS)."""

    REQA = 0x26
    HLTA = 0x50
    WUPA = 0x52
    SEL_CL1 = 0x93
    SEL_CL2 = 0x95
    SEL_CL3 = 0x97
    RATS = 0xE0


class TypeB(IntEnum):
    """The command codes that activate or halt a type B card (ISO 14443-3)."""

    REQB = 0x05
    ATTRIB = 0x1D
    HLTB = 0x50


class TopazQuery(IntEnum):
    """The codes of a Topaz tag's commands that only read (NFC Forum Type 1 Tag specification)."""

    RALL = 0x00
    READ = 0x01
    READ8 = 0x02
    RSEG = 0x10
    RID = 0x78


class FelicaQuery(IntEnum):
    """The codes of a FeliCa's commands that only read (Sony's FeliCa Card User's Manual)."""

    POLLING = 0x00
    REQUEST_SERVICE = 0x02
    REQUEST_RESPONSE = 0x04
    READ_WITHOUT_ENCRYPTION = 0x06
    SEARCH_SERVICE_CODE = 0x0A
    REQUEST_SYSTEM_CODE = 0x0C
