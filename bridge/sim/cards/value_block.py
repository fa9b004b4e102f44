"""This file encodes and checks MIFARE Classic value blocks (MF1S50yyX, 8.6.2.1)."""

ADDRESS = 12


def encode(value: bytes, address: int) -> bytes:
    """Build a MIFARE Classic value block of 16 bytes from a 4-byte value and an address byte.

    The block has the value, its inverse and the value, then the address and its inverse twice.
    """
    inverse = bytes(byte ^ 0xFF for byte in value)
    return value + inverse + value + bytes([address, address ^ 0xFF]) * 2


def is_valid(block: bytes) -> bool:
    """Return whether a block is a valid MIFARE Classic value block, whose copies all agree."""
    return len(block) == 16 and block == encode(block[:4], block[ADDRESS])
