"""A MIFARE Classic's layout: 32 sectors of 4 blocks (MF1S50YYX_V1, 8.6), then 8 sectors of 16."""

from atr.card import Card, Kind

BLOCK_SIZE = 16
_FIRST_LARGE_BLOCK = 128
MAX_BLOCKS = 256
_BLOCKS = {Kind.CLASSIC_MINI: 20, Kind.CLASSIC_1K: 64, Kind.CLASSIC_4K: MAX_BLOCKS, Kind.TYPE_2: 64}
"""The number of blocks of each kind. A Classic with a Type 2 tag's SAK is a clone of the 1K."""


def usual_block_count(card: Card) -> int:
    """Return how many blocks a MIFARE Classic has by its SAK; the most possible without a SAK."""
    return MAX_BLOCKS if card.sak is None else _BLOCKS.get(card.kind, 0)


def sector_of(block: int) -> range:
    """Return the numbers of all the blocks in the MIFARE Classic sector that holds a block."""
    size = 4 if block < _FIRST_LARGE_BLOCK else 16
    first = block - block % size
    return range(first, first + size)


def trailer_of(block: int) -> int:
    """Return the block number of the trailer of the MIFARE Classic sector that holds a block."""
    return sector_of(block)[-1]


def is_trailer(block: int) -> bool:
    """Return whether a MIFARE Classic's block is a sector trailer, which holds the keys."""
    return block == trailer_of(block)


def chunks(data: bytes, size: int) -> list[bytes]:
    """Return `data` cut into pieces of `size` bytes, of which the last may be shorter."""
    return [data[start : start + size] for start in range(0, len(data), size)]
