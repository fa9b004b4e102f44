"""What the reader can tell about a smart card's exchange from the APDU and its reply."""

from enum import IntEnum

from ifd.apdu import is_extended, is_well_formed, parse

_SELECT, _HEADER_AND_LENGTH = b"\xa4", 5
_SELECT_APPLICATION = (b"\x00\xa4\x04", b"\x90\x5a", b"\x5a")
"""How a SELECT by name begins (ISO 7816-4), and a DESFire's own, wrapped and native."""
_NOT_OF_AN_ISO_CLASS = 0x68
"""The bits that set a DESFire's or MIFARE Plus's native commands apart from CLA 0X, 8X and 9X."""
_DESFIRE_CLASS, _MORE_FRAMES = 0x90, 0xAF


class _Authentication(IntEnum):
    """The APDU instructions that are a step of a smart card's authentication (ISO 7816-4)."""

    EXTERNAL_AUTHENTICATE = 0x82
    GET_CHALLENGE = 0x84
    GENERAL_AUTHENTICATE = 0x86
    GENERAL_AUTHENTICATE_TLV = 0x87
    INTERNAL_AUTHENTICATE = 0x88


class _DesfireAuthentication(IntEnum):
    """The commands that begin a MIFARE DESFire's authentication, by their data sheet names."""

    AUTHENTICATE = 0x0A
    AUTHENTICATE_ISO = 0x1A
    AUTHENTICATE_EV2_FIRST = 0x71
    AUTHENTICATE_EV2_NON_FIRST = 0x77
    AUTHENTICATE_AES = 0xAA


class _DesfireUncommitted(IntEnum):
    """The MIFARE DESFire commands whose change any error would roll back before it is committed."""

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
    """Whether an APDU and its reply leave a smart card in the middle of a sequence of commands.

    That is so during an authentication, chaining, secure messaging or an uncommitted transaction.
    An APDU that the reader sent to check the card's presence could break the sequence.
    """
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
    """Whether a smart card's reply is long enough to hold a status.

    A status word has two bytes. One byte is enough with `may_be_short`, or for a command that is
    not in the form of an ISO 7816-4 APDU, such as a DESFire's own.
    """
    is_native = apdu[0] & _NOT_OF_AN_ISO_CLASS or not is_well_formed(apdu)
    return len(reply) >= (1 if is_native or may_be_short else 2)


def longest_reply(apdu: bytes) -> int:
    """Return how many bytes the reply to an APDU may have by its Le, with the status word.

    Many cards treat a missing Le as a short Le of 00, which allows 256 bytes.
    """
    le = parse(apdu).le if is_well_formed(apdu) else None
    if not le:
        le = 0x10000 if le == 0 and is_extended(apdu) else 0x100
    return le + 2
