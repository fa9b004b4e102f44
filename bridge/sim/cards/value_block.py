"""The MIFARE Classic value block: value, inverse, value, then an address byte four times."""

ADDRESS = 12


def encode(value: bytes, address: int) -> bytes:
    inverse = bytes(byte ^ 0xFF for byte in value)
    return value + inverse + value + bytes([address, address ^ 0xFF]) * 2


def is_sound(block: bytes) -> bool:
    return len(block) == 16 and block == encode(block[:4], block[ADDRESS])
