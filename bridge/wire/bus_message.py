"""What a simulated bus and its client say on their socket. Each message is one packet."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

#: Of a transfer in either direction, as in spidev.
MOST_BYTES = 4096

_CALL, _RESULT = struct.Struct(">BIH"), struct.Struct(">H")

#: Room for any packet, and for one byte more, by which one that is too long shows.
PACKET_ROOM = _CALL.size + MOST_BYTES + 1


class Operation(IntEnum):
    """The methods of `I2cBus` and `SpiBus`. An SPI client claims address 0."""

    CLAIM = 1
    WRITE = 2
    READ = 3
    WRITE_READ = 4
    TRANSFER = 5


@dataclass(frozen=True, slots=True)
class Call:
    """One operation. Raises ValueError if it does not fit a packet."""

    operation: Operation
    address_or_hertz: int
    data: bytes = b""
    #: How many bytes to read on I2C.
    count: int = 0

    def __post_init__(self) -> None:
        sizes_fit = len(self.data) <= MOST_BYTES and 0 <= self.count <= MOST_BYTES
        if not (sizes_fit and 0 <= self.address_or_hertz < 1 << 32):
            raise ValueError("a size, an address or a clock is out of range")

    def encode(self) -> bytes:
        return _CALL.pack(self.operation, self.address_or_hertz, self.count) + self.data

    @classmethod
    def decode(cls, packet: bytes) -> Self:
        """Raises ValueError."""
        if len(packet) < _CALL.size:
            raise ValueError("the packet is too short for a call")
        operation, address_or_hertz, count = _CALL.unpack_from(packet)
        return cls(Operation(operation), address_or_hertz, packet[_CALL.size :], count)


@dataclass(frozen=True, slots=True)
class Result:
    """What was read, or else the errno of the failure."""

    data: bytes = b""
    errno: int = 0

    def encode(self) -> bytes:
        return _RESULT.pack(self.errno) + self.data

    @classmethod
    def decode(cls, packet: bytes) -> Self:
        """Raises ValueError."""
        if len(packet) < _RESULT.size:
            raise ValueError("the packet is too short for a result")
        return cls(packet[_RESULT.size :], *_RESULT.unpack_from(packet))
