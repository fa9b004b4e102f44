"""A Classic value block: the value three times, an address four times (MF1S50YYX_V1, 8.6.2.1)."""

import struct
from dataclasses import dataclass
from typing import Self

from ifd.errors import BadData, Refused

_LAYOUT = struct.Struct("<iiiBBBB")
_RANGE = range(-(2**31), 2**31)


@dataclass(frozen=True, slots=True)
class ValueBlock:
    """The content of a MIFARE Classic's value block: a signed 32-bit value and an address byte."""

    value: int
    address: int

    @classmethod
    def decode(cls, block: bytes) -> Self:
        """Parse the 16 bytes of a Classic's value block. Raises Refused if its copies disagree."""
        value, _, _, address, *_ = _LAYOUT.unpack(block)
        decoded = cls(value, address)
        if bytes(decoded) != block:
            raise Refused("not a value block")
        return decoded

    def __bytes__(self) -> bytes:
        address = (self.address, self.address ^ 0xFF)
        return _LAYOUT.pack(self.value, ~self.value, self.value, *address, *address)

    def plus(self, change: int) -> Self:
        """Return a value block with `change` added. Raises BadData if that overflows 32 bits."""
        if self.value + change not in _RANGE:
            raise BadData("the result does not fit 32 bits")
        return type(self)(self.value + change, self.address)


def amount_bytes(amount: int) -> bytes:
    """Return an amount as the four bytes, lowest first, of a Classic's increment or decrement."""
    return amount.to_bytes(4, "little")
