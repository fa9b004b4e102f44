"""ISO 14443's CRC_A, and its CRC_B, which is also ISO 15693's."""

from functools import reduce

PRESET = 0x6363

_TABLE = [
    reduce(lambda crc, _: crc >> 1 ^ (0x8408 if crc & 1 else 0), range(8), byte)
    for byte in range(256)
]


def crc(data: bytes | bytearray, value: int = PRESET) -> int:
    for byte in data:
        value = value >> 8 ^ _TABLE[(value ^ byte) & 0xFF]
    return value


def with_crc(data: bytes) -> bytes:
    return data + crc(data).to_bytes(2, "little")


def with_crc_b(data: bytes) -> bytes:
    return data + (crc(data, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


def without_crc(frame: bytes) -> bytes | None:
    """None unless the frame is at least a byte and its CRC."""
    return frame[:-2] if len(frame) > 2 and not crc(frame) else None
