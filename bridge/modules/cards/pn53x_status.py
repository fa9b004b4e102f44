"""The status that a PN53x gives an exchange (the PN532's manual, 7.1). The eNetPad passes it on."""

from atr.card import Family
from ifd.errors import Garbled, Refused

_ERROR, _CRC_ERROR, _PARITY_ERROR = 0x3F, 0x02, 0x03


def failure(status: bytes, family: Family) -> Refused:
    """Type A's four-bit ACK and NAK are CRC errors too, so there only parity shows noise."""
    noise = _PARITY_ERROR if family is Family.A else _CRC_ERROR
    kind = Garbled if status and status[0] & _ERROR == noise else Refused
    return kind(f"the chip's status is {status.hex()}")
