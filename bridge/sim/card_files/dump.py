"""This file holds what a card file says about a card, whatever the file's format."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import chain
from typing import Self

BLOCK, PAGE = 16, 4

#: A sequence of bytes, with None for each byte that is unknown.
Cells = tuple[int | None, ...]


class Kind(Enum):
    """These are the families of card that a card file can hold."""

    CLASSIC = auto()
    TYPE_2 = auto()
    ISO15693 = auto()
    ST25TB = auto()


@dataclass(frozen=True)
class Dump:
    """This class holds a card's memory and identity as read from a card file of any format.

    A byte of memory that the file lacks is None. So is an attribute that the file lacks, unless the
    attribute has another default.
    """

    kind: Kind
    cells: Cells
    #: The bytes in a block or page of any card but a Classic. Only ISO 15693 tags differ in this.
    block_size: int = PAGE
    #: Whether a key or password of zeros is really zero. A card returns zeros in place of a secret,
    #: and only some tools mark the difference.
    zeros_are_real: bool = False
    #: What had to be assumed to read the file.
    notes: tuple[str, ...] = ()
    #: The UID, in the byte order that it has on the air.
    uid: bytes | None = None
    atqa: int | None = None
    sak: int | None = None
    version: bytes = bytes(8)
    signature: bytes | None = None
    #: Three counters, each as three bytes, low byte first, and a tearing flag. An NTAG has only the
    #: last counter.
    counters: bytes = bytes(12)
    failed_logins: int = 0
    dsfid: int | None = None
    afi: int | None = None
    ic_reference: int | None = None
    locked_blocks: frozenset[int] | None = None
    dsfid_locked: bool = False
    afi_locked: bool = False
    #: Values that are not simulated but are saved again, by their names in a Flipper file.
    kept: Mapping[str, str] = field(default_factory=dict)
    #: For saving: the simulated card's memory, which supplies a value for each unknown byte.
    placeholders: bytes = b""
    # For saving: which of "UID", "ATQA" and "SAK" were never read from a real card.
    invented: tuple[str, ...] = ()

    @property
    def unit(self) -> int:
        """Return the size in bytes of one block or page of the dumped card."""
        return BLOCK if self.kind is Kind.CLASSIC else self.block_size

    @property
    def data(self) -> bytes:
        """Return the dumped card's memory, with a default for each byte that the dump lacks."""
        return filled(self.cells, self.placeholders)

    @property
    def rows(self) -> list[bytes]:
        """Return the dumped card's memory as a list of its blocks or pages."""
        data = self.data
        return [data[start : start + self.unit] for start in range(0, len(data), self.unit)]

    @property
    def gaps(self) -> list[int]:
        """Return the offsets of the unknown bytes in the dumped card's memory."""
        return [offset for offset, cell in enumerate(self.cells) if cell is None]

    def noting(self, note: str) -> Self:
        """Return a copy of the card dump, adding a note for the user on a guess made to load it."""
        return replace(self, notes=(*self.notes, note))

    def hex_rows(self, gap: str, separator: str = "") -> list[str]:
        """Return each block or page of the dump in hex, with the text `gap` for an unknown byte."""
        pairs = [gap if cell is None else f"{cell:02X}" for cell in self.cells]
        return [separator.join(pairs[n : n + self.unit]) for n in range(0, len(pairs), self.unit)]

    def rows_at(self, offsets: Iterable[int]) -> str:
        """Name the blocks or pages that hold some byte offsets, for a message: `pages 4-7, 9`.

        The list is cut short after four ranges.
        """
        numbers = sorted({offset // self.unit for offset in offsets})
        word = "page" if self.kind is Kind.TYPE_2 else "block"
        if len(numbers) > 1:
            word += "s"
        parts = runs(numbers)
        more = " and more" if len(parts) > 4 else ""
        return f"{word} {', '.join(parts[:4])}{more}"


@dataclass(frozen=True)
class Rendering:
    """This class holds the bytes of a card file that is about to be saved.

    It also lists the unknown values for which defaults were written, and the card's values that the
    file format cannot hold.
    """

    data: bytes
    #: The offsets of unknown bytes that were saved as placeholders, which the format's own tool
    #: will take for real data.
    filled_bytes: Iterable[int] = ()
    #: The names of values outside the memory that were saved as placeholders.
    filled_values: tuple[str, ...] = ()
    #: The names of the card's values for which the format has no place.
    dropped: tuple[str, ...] = ()


def unknown(count: int) -> Cells:
    """Return `count` times None, which in a card dump stands for bytes of unknown value."""
    return (None,) * count


def joined(rows: Iterable[Cells]) -> Cells:
    """Join blocks or pages of a card dump into one sequence of bytes."""
    return tuple(chain.from_iterable(rows))


def sized(cells: Cells, size: int) -> Cells:
    """Cut a card dump's bytes to `size`, or extend them to that size with unknown bytes."""
    return (cells + unknown(size))[:size]


def filled(cells: Cells, defaults: bytes | bytearray | None = None) -> bytes:
    """Return a card dump's bytes, with each unknown byte taken from the same offset of `defaults`.

    If `defaults` is given, the result is no longer than it. If not, unknown bytes become zero.
    """
    pairs = zip(cells, defaults or bytes(len(cells)), strict=False)
    return bytes(default if cell is None else cell for cell, default in pairs)


def runs(numbers: Iterable[int]) -> list[str]:
    """Write ascending numbers as ranges of consecutive ones, such as `4-7` and `9`."""
    spans: list[list[int]] = []
    for number in numbers:
        if spans and number == spans[-1][-1] + 1:
            spans[-1].append(number)
        else:
            spans.append([number])
    return [f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans]
