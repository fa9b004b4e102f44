"""This file computes ISO 14443-3's CRC_A, and its CRC_B, which ISO 15693 uses too."""

from functools import reduce

PRESET = 0x6363

_TABLE = [
    reduce(lambda crc, _: crc >> 1 ^ (0x8408 if crc & 1 else 0), range(8), byte)
    for byte in range(256)
]


def crc(data: bytes | bytearray, value: int = PRESET) -> int:
    """Return the 16-bit ISO 14443 CRC of some bytes, from a preset that is CRC_A's by default."""
    for byte in data:
        value = value >> 8 ^ _TABLE[(value ^ byte) & 0xFF]
    return value


def with_crc(data: bytes) -> bytes:
    """Return a frame with its ISO 14443 CRC_A appended, low byte first."""
    return data + crc(data).to_bytes(2, "little")


def with_crc_b(data: bytes) -> bytes:
    """Return a frame with its ISO 14443 CRC_B appended, low byte first."""
    return data + (crc(data, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


def without_crc(frame: bytes) -> bytes | None:
    """Return a frame without its CRC_A, or None if that CRC is wrong or no data precedes it."""
    return frame[:-2] if len(frame) > 2 and not crc(frame) else None
