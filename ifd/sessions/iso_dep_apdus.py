"""What the reader can tell about a smart card's exchange from the APDU and its reply."""

from enum import IntEnum

from ifd.apdu import is_extended, is_well_formed, parse

_SELECT, _HEADER_AND_LENGTH = b"\xa4", 5
_SELECT_APPLICATION = (b"\x00\xa4\x04", b"\x90\x5a", b"\x5a")
"""SELECT by name (ISO 7816-4); and a DESFire's, wrapped and native."""
_NOT_OF_AN_ISO_CLASS = 0x68
"""Bits that set a DESFire's or a MIFARE Plus's native commands apart from 0X, 8X and 9X."""
_DESFIRE_CLASS, _MORE_FRAMES = 0x90, 0xAF


class _Authentication(IntEnum):
    """The instructions that are a step of one (ISO 7816-4)."""

    EXTERNAL_AUTHENTICATE = 0x82
    GET_CHALLENGE = 0x84
    GENERAL_AUTHENTICATE = 0x86
    GENERAL_AUTHENTICATE_TLV = 0x87
    INTERNAL_AUTHENTICATE = 0x88


class _DesfireAuthentication(IntEnum):
    """By their names in the DESFire's data sheets."""

    AUTHENTICATE = 0x0A
    AUTHENTICATE_ISO = 0x1A
    AUTHENTICATE_EV2_FIRST = 0x71
    AUTHENTICATE_EV2_NON_FIRST = 0x77
    AUTHENTICATE_AES = 0xAA


class _DesfireUncommitted(IntEnum):
    """Any error would roll these back before their commit."""

    CREDIT = 0x0C
    LIMITED_CREDIT = 0x1C
    WRITE_RECORD = 0x3B
    WRITE_DATA = 0x3D
    DEBIT = 0xDC
    CLEAR_RECORD_FILE = 0xEB


_AUTHENTICATIONS = {*_Authentication, *_DesfireAuthentication}
_DESFIRE_FRAGILE = {*_DesfireAuthentication, *_DesfireUncommitted}


def is_select(apdu: bytes) -> bool:
    """Whether an APDU is a SELECT (ISO 7816-4) that names a file or an application."""
    return apdu[1:2] == _SELECT and len(apdu) > _HEADER_AND_LENGTH


def selects_application(apdu: bytes) -> bool:
    """Whether an APDU selects an application, and so relies on no earlier state of the card."""
    return apdu.startswith(_SELECT_APPLICATION)


def looks_fragile(apdu: bytes, reply: bytes) -> bool:
    """Whether one more APDU from a third party might break what the application is doing."""
    if len(reply) == 1 or not is_well_formed(apdu):  # DESFire's native framing.
        return apdu[0] in _DESFIRE_FRAGILE or reply[:1] == bytes([_MORE_FRAMES])
    cla, ins = apdu[:2]
    if reply[-2:-1] == b"\x61" or reply[-2:] == bytes([0x91, _MORE_FRAMES]):
        return True
    if ins in _AUTHENTICATIONS:
        return True
    if cla == _DESFIRE_CLASS:
        return ins in _DESFIRE_FRAGILE
    chaining, secure_messaging = 0x10, 0x20 if cla & 0x40 else 0x0C
    return bool(cla & (chaining | secure_messaging))


def has_status(apdu: bytes, reply: bytes, may_be_short: bool) -> bool:
    """A status word; or one byte, which is the status of a native command."""
    is_native = apdu[0] & _NOT_OF_AN_ISO_CLASS or not is_well_formed(apdu)
    return len(reply) >= (1 if is_native or may_be_short else 2)


def longest_reply(apdu: bytes) -> int:
    """What its Le allows, with the status word. Many cards take no Le for a short 00."""
    le = parse(apdu).le if is_well_formed(apdu) else None
    if not le:
        le = 0x10000 if le == 0 and is_extended(apdu) else 0x100
    return le + 2
