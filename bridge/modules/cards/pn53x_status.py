"""Interprets a PN53x chip's status byte (the PN532's manual, 7.1), which the eNetPad passes on."""

from atr.card import Family
from ifd.errors import Garbled, Refused

_ERROR, _CRC_ERROR, _PARITY_ERROR = 0x3F, 0x02, 0x03


def failure(status: bytes, family: Family) -> Refused:
    """Return the exception for the error status of a PN53x chip's exchange with a card.

    It is Garbled if the status shows noise, and otherwise Refused. Type A's four-bit ACK and NAK
    count as CRC errors too, so for type A only a parity error shows noise.
    """
    noise = _PARITY_ERROR if family is Family.A else _CRC_ERROR
    kind = Garbled if status and status[0] & _ERROR == noise else Refused
    return kind(f"the chip's status is {status.hex()}")
