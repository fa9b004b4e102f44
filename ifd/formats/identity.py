"""The writes that would leave a "magic" card with an identity that no reader can select."""

from functools import reduce
from operator import xor

from ifd.errors import BadData

CASCADE_TAG = b"\x88"  # These two: ISO 14443-3.
_UID_INCOMPLETE = 0x04
_LONG_UID_ATQAS = (b"\x44\x00", b"\x42\x00")


def bcc(part: bytes) -> int:
    """The check byte of one cascade level."""
    return reduce(xor, part)


def check_first_block(data: bytes, uid_size: int | None) -> None:
    """A Classic's UID, its BCC if it is short, SAK and ATQA. Raises BadData.

    Without a `uid_size`, the place of the ATQA tells it.
    """
    is_long = uid_size > 4 if uid_size else data[8:10] in _LONG_UID_ATQAS
    if not is_long and data[4] != bcc(data[:4]):
        raise BadData(f"the fifth byte must be {bcc(data[:4]):02X}, the XOR of the UID")
    if data[7 if is_long else 5] & _UID_INCOMPLETE:
        raise BadData("this SAK says that the UID goes on")


def check_first_page(data: bytes) -> None:
    """A Type 2 tag's first three UID bytes and their BCC. Raises BadData."""
    if data[3] != (right := bcc(CASCADE_TAG + data[:3])):
        raise BadData(f"the fourth byte must be {right:02X}, the XOR of 88 and the first three")
