"""MIFARE Classic access conditions: which keys may do what, by the bits C1 C2 C3."""

from typing import NamedTuple


class DataRights(NamedTuple):
    read: str
    write: str
    increment: str
    decrement: str  # also restore and transfer


class TrailerRights(NamedTuple):
    """Key A is never readable, and the access bits always are, to a key that counts at all."""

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
    """C1 C2 C3 of the three data groups and the trailer; None if the inverses disagree."""
    bits = int.from_bytes(trailer[6:9], "little")
    inverted, plain = bits & 0xFFF, bits >> 12
    if inverted ^ plain != 0xFFF:
        return None
    return [
        (plain >> group & 1) << 2 | (plain >> 4 + group & 1) << 1 | plain >> 8 + group & 1
        for group in range(4)
    ]
