"""These tables say which MIFARE Classic keys may do what, by the access bits C1 C2 C3.

They follow the data sheet (MF1S50yyX, 8.7).
"""

from typing import NamedTuple


class DataRights(NamedTuple):
    """These rights name the keys that may use each command on a MIFARE Classic data block.

    Each field is "A", "B", "AB", or empty if no key may.
    """

    read: str
    write: str
    increment: str
    # The right to decrement is also the right to restore and to transfer.
    decrement: str


class TrailerRights(NamedTuple):
    """These rights say which keys may write a MIFARE Classic trailer, and if key B can be read.

    Key A is never readable. The access bits are readable with any key that gives access to the
    sector (MF1S50yyX, 8.7.2).
    """

    write_keys: str
    write_access_bits: str
    key_b_readable: bool


DATA = {
    0b000: DataRights("AB", "AB", "AB", "AB"),
    0b010: DataRights("AB", "", "", ""),
    0b100: DataRights("AB", "B", "", ""),
    0b110: DataRights("AB", "B", "B", "AB"),
    0b001: DataRights("AB", "", "", "AB"),
    0b011: DataRights("B", "B", "", ""),
    0b101: DataRights("B", "", "", ""),
    0b111: DataRights("", "", "", ""),
}

TRAILER = {
    0b000: TrailerRights("A", "", key_b_readable=True),
    0b010: TrailerRights("", "", key_b_readable=True),
    0b100: TrailerRights("B", "", key_b_readable=False),
    0b110: TrailerRights("", "", key_b_readable=False),
    0b001: TrailerRights("A", "A", key_b_readable=True),
    0b011: TrailerRights("B", "B", key_b_readable=False),
    0b101: TrailerRights("", "B", key_b_readable=False),
    0b111: TrailerRights("", "", key_b_readable=False),
}


def conditions(trailer: bytes) -> list[int] | None:
    """Decode a MIFARE Classic sector trailer's access bits into four numbers of 3 bits, C1 C2 C3.

    The first three are for the groups of data blocks, and the last is for the trailer. Return None
    if the bits and their inverted copies disagree.
    """
    bits = int.from_bytes(trailer[6:9], "little")
    inverted, plain = bits & 0xFFF, bits >> 12
    if inverted ^ plain != 0xFFF:
        return None
    result = []
    for group in range(4):
        c1, c2, c3 = ((plain >> (nibble + group)) & 1 for nibble in (0, 4, 8))
        result.append(c1 << 2 | c2 << 1 | c3)
    return result
