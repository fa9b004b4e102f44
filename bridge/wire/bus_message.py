"""A simulated bus and its client exchange these messages on a socket, one in each packet."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

MOST_BYTES = 4096
"""A transfer carries at most this many bytes in either direction, as with spidev."""

_CALL, _RESULT = struct.Struct(">BIH"), struct.Struct(">H")

PACKET_ROOM = _CALL.size + MOST_BYTES + 1
"""A buffer of this many bytes holds any packet and one byte more, which reveals an overlong one."""


class Operation(IntEnum):
    """A client asks a simulated I2C or SPI bus for one of these operations.

    Each matches a method of `I2cBus` or `SpiBus`. SPI has no addresses, so an SPI client reserves
    the whole bus by sending CLAIM for address 0.
    """

    CLAIM = 1
    WRITE = 2
    READ = 3
    WRITE_READ = 4
    TRANSFER = 5


@dataclass(frozen=True, slots=True)
class Call:
    """This message asks a simulated I2C or SPI bus for one operation, such as a read.

    Creating a message that does not fit one packet on the simulator's socket raises ValueError.
    """

    operation: Operation
    address_or_hertz: int
    data: bytes = b""
    count: int = 0
    """This many bytes are to be read on I2C."""

    def __post_init__(self) -> None:
        sizes_fit = len(self.data) <= MOST_BYTES and 0 <= self.count <= MOST_BYTES
        if not (sizes_fit and 0 <= self.address_or_hertz < 1 << 32):
            raise ValueError("a size, an address or a clock is out of range")

    def encode(self) -> bytes:
        return _CALL.pack(self.operation, self.address_or_hertz, self.count) + self.data

    @classmethod
    def decode(cls, packet: bytes) -> Self:
        """Parse a packet as a request to a simulated I2C or SPI bus.

        Raises ValueError if the packet is malformed.
        """
        if len(packet) < _CALL.size:
            raise ValueError("the packet is too short for a call")
        operation, address_or_hertz, count = _CALL.unpack_from(packet)
        return cls(Operation(operation), address_or_hertz, packet[_CALL.size :], count)


@dataclass(frozen=True, slots=True)
class Result:
    """This message is a simulated I2C or SPI bus's answer: the bytes read, or an errno."""

    data: bytes = b""
    errno: int = 0

    def encode(self) -> bytes:
        return _RESULT.pack(self.errno) + self.data

    @classmethod
    def decode(cls, packet: bytes) -> Self:
        """Parse a packet as a simulated I2C or SPI bus's answer to a request.

        Raises ValueError if the packet is too short.
        """
        if len(packet) < _RESULT.size:
            raise ValueError("the packet is too short for a result")
        return cls(packet[_RESULT.size :], *_RESULT.unpack_from(packet))
