"""What a file says about a card, whatever its format."""

from dataclasses import dataclass

BLOCK, PAGE = 16, 4

#: Bytes, with None for each that is unknown.
Cells = tuple[int | None, ...]


@dataclass(frozen=True)
class Dump:
    #: BLOCK for a Classic, PAGE for an Ultralight or NTAG.
    unit: int
    cells: Cells
    #: A card gives zeros for a secret. Only some writers tell those from a secret that is zero.
    zeros_are_real: bool = False
    uid: bytes | None = None
    uid_line: int = 0
    atqa: int | None = None
    sak: int | None = None
    version: bytes = bytes(8)
    signature: bytes = bytes(32)
    counter: int = 0
    failed_logins: int = 0

    @property
    def rows(self) -> list[bytes]:
        """Its blocks or pages."""
        data = filled(self.cells)
        return [data[start : start + self.unit] for start in range(0, len(data), self.unit)]

    def check_uid(self, in_memory: Cells) -> None:
        """Refuse a UID in the header that the memory contradicts."""
        if self.uid and filled(in_memory, self.uid) != self.uid:
            place = "block 0" if self.unit == BLOCK else "pages 0 and 1"
            raise BadLine(self.uid_line, f"the UID differs from the one in {place}; change either")


class BadLine(ValueError):
    """Its cause never quotes the line, which may hold a key."""

    def __init__(self, number: int, cause: str) -> None:
        super().__init__(f"line {number}: {cause}")


def unknown(count: int) -> Cells:
    return (None,) * count


def filled(cells: Cells, defaults: bytes | bytearray | None = None) -> bytes:
    """The bytes, with a default, or else zero, for each that is unknown."""
    pairs = zip(cells, defaults or bytes(len(cells)), strict=False)
    return bytes(default if cell is None else cell for cell, default in pairs)
