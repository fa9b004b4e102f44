"""This file has the status bytes of NXP's PN53x chips, which the PN532 and the eNetPad report."""

from enum import IntEnum


class Status(IntEnum):
    """This enumeration lists a PN53x reader chip's status bytes for an exchange with a card."""

    OK = 0x00
    TIMEOUT = 0x01
    CRC_ERROR = 0x02
    PARITY_ERROR = 0x03
    COLLISION = 0x06
    OVERFLOW = 0x0E
    BAD_FORMAT = 0x13
    AUTHENTICATION_FAILED = 0x14
    WRONG_CONTEXT = 0x27
    CARD_EXCHANGED = 0x2A
    CARD_GONE = 0x2B


def status_of_noise(family: str) -> Status:
    """Return the PN53x's status for a garbled answer: a parity error for type A, else a CRC error.

    Only ISO 14443 type A frames have parity bits.
    """
    return Status.PARITY_ERROR if family == "a" else Status.CRC_ERROR
