"""What a file says about a card, whatever its format."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import chain, groupby
from typing import Self

BLOCK, PAGE = 16, 4

#: Bytes, with None for each that is unknown.
Cells = tuple[int | None, ...]


class Kind(Enum):
    CLASSIC = auto()
    TYPE_2 = auto()
    ISO15693 = auto()
    ST25TB = auto()


@dataclass(frozen=True)
class Dump:
    kind: Kind
    cells: Cells
    #: Only an ISO 15693 tag has a choice.
    block_size: int = PAGE
    #: A card gives zeros for a secret. Only some writers tell those from a secret that is zero.
    zeros_are_real: bool = False
    #: What had to be assumed to read the file.
    notes: tuple[str, ...] = ()
    #: In the order of the air.
    uid: bytes | None = None
    atqa: int | None = None
    sak: int | None = None
    version: bytes = bytes(8)
    signature: bytes | None = None
    #: Three times a counter, low byte first, and its tearing flag. An NTAG has only the last.
    counters: bytes = bytes(12)
    failed_logins: int = 0
    dsfid: int | None = None
    afi: int | None = None
    ic_reference: int | None = None
    locked_blocks: frozenset[int] | None = None
    dsfid_locked: bool = False
    afi_locked: bool = False
    #: What is not simulated but is saved again, by its name in a Flipper file.
    kept: Mapping[str, str] = field(default_factory=dict)
    #: For saving: the simulated card's memory, and which of UID, ATQA and SAK were never read.
    stand_ins: bytes = b""
    invented: tuple[str, ...] = ()

    @property
    def unit(self) -> int:
        """The size of a row."""
        return BLOCK if self.kind is Kind.CLASSIC else self.block_size

    @property
    def data(self) -> bytes:
        return filled(self.cells, self.stand_ins)

    @property
    def rows(self) -> list[bytes]:
        """Its blocks or pages."""
        data = self.data
        return [data[start : start + self.unit] for start in range(0, len(data), self.unit)]

    @property
    def gaps(self) -> list[int]:
        return [offset for offset, cell in enumerate(self.cells) if cell is None]

    def noting(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def spelled(self, gap: str, separator: str = "") -> list[str]:
        """Its rows in hex, with `gap` for each unknown byte."""
        pairs = [gap if cell is None else f"{cell:02X}" for cell in self.cells]
        return [separator.join(pairs[n : n + self.unit]) for n in range(0, len(pairs), self.unit)]

    def rows_at(self, offsets: Iterable[int]) -> str:
        """Such as `pages 4-7, 9`, cut short so as to fit in a message."""
        numbers = sorted({offset // self.unit for offset in offsets})
        word = "page" if self.kind is Kind.TYPE_2 else "block"
        parts = runs(numbers)
        more = " and more" * (len(parts) > 4)
        return f"{word}{'s' * (len(numbers) > 1)} {', '.join(parts[:4])}{more}"


@dataclass(frozen=True)
class Rendering:
    data: bytes
    #: The unknown bytes for which it has a stand-in that its tool will take as read.
    filled_bytes: Iterable[int] = ()
    #: The same for values outside the memory.
    filled_values: tuple[str, ...] = ()
    #: What the card has and the file has not.
    dropped: tuple[str, ...] = ()


def unknown(count: int) -> Cells:
    return (None,) * count


def joined(rows: Iterable[Cells]) -> Cells:
    return tuple(chain.from_iterable(rows))


def sized(cells: Cells, size: int) -> Cells:
    return (cells + unknown(size))[:size]


def filled(cells: Cells, defaults: bytes | bytearray | None = None) -> bytes:
    """The bytes, with a default, or else zero, for each that is unknown."""
    pairs = zip(cells, defaults or bytes(len(cells)), strict=False)
    return bytes(default if cell is None else cell for cell, default in pairs)


def runs(numbers: Iterable[int]) -> list[str]:
    """Rising numbers as `4-7`, `9`."""
    groups = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in group] for _, group in groups)
    return [f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans]
