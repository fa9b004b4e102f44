"""This file computes ISO 14443-3's CRC_A, and its CRC_B, which ISO 15693 uses too."""

PRESET = 0x6363

_REVERSED_POLYNOMIAL = 0x8408


def _table_entry(byte: int) -> int:
    value = byte
    for _ in range(8):
        value = (value >> 1) ^ _REVERSED_POLYNOMIAL if value & 1 else value >> 1
    return value


_TABLE = [_table_entry(byte) for byte in range(256)]


def crc(data: bytes | bytearray, value: int = PRESET) -> int:
    """Return the 16-bit ISO 14443 CRC of some bytes, from a preset that is CRC_A's by default."""
    for byte in data:
        value = (value >> 8) ^ _TABLE[(value ^ byte) & 0xFF]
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
