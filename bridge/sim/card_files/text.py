"""What the text formats share: encodings, lines, comments and hex."""

import re
from dataclasses import dataclass

from bridge.sim.card_files.dump import Cells

_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_COMMENT = re.compile(r"#|//")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))
_SEPARATORS = re.compile(r"[\s:]+")
_NAME = re.compile(r"[\w ./()+-]{1,40}", re.ASCII)
_KEY = re.compile(r"(?:[0-9a-f]{2}[ -]?){4}", re.IGNORECASE)
_BYTES = re.compile(r"(?:[0-9a-fA-F?-]{2})*")


@dataclass(frozen=True)
class Line:
    number: int
    text: str

    def error(self, cause: str) -> ValueError:
        """`cause` must not quote the line, which may hold a key."""
        return ValueError(f"line {self.number}: {cause}")

    def says(self, words: str) -> bool:
        return self.text.lower().split() == words.lower().split()

    def name(self, otherwise: str) -> str:
        """The text, if it is a name and cannot be a key."""
        is_safe = _NAME.fullmatch(self.text) and not _KEY.search(self.text)
        return self.text if is_safe else otherwise

    def cells(self, what: str, *sizes: int, most: int = 0) -> Cells:
        """As many as one of `sizes`, or else any number up to `most`."""
        groups = _SEPARATORS.split(self.text)
        if not all(map(_BYTES.fullmatch, groups)):
            raise self.error(f"{what} is not pairs of hex digits (or -- or ?? for unknown bytes)")
        pairs = re.findall("..", "".join(groups))
        if len(pairs) not in (sizes or range(most + 1)):
            allowed = " or ".join(map(str, sizes)) if 0 < len(sizes) < 9 else "so many"
            raise self.error(f"{what} has {len(pairs)} bytes, not {allowed}")
        return tuple(int(pair, 16) if pair.isalnum() else None for pair in pairs)

    def known(self, what: str, *sizes: int) -> bytes | None:
        """None if it is empty, or any byte is unknown."""
        cells = self.cells(what, *sizes) if self.text else (None,)
        return None if None in cells else bytes(cell or 0 for cell in cells)

    def integer(self, what: str, most: int) -> int:
        if not re.fullmatch("[0-9]{1,10}", self.text) or int(self.text) > most:
            raise self.error(f"{what} is not a number from 0 to {most}")
        return int(self.text)


def decoded(data: bytes) -> str | None:
    """The text, with plain line ends, or None for what is not text.

    A UID can look like a byte-order mark, and UTF-16 can lack one, so marks are not trusted.
    What counts in these formats is ASCII: the encoding that yields the most of it is right.
    """
    best, most = None, 0
    for encoding in _ENCODINGS:
        text = data.decode(encoding, errors="replace")
        controls = len(_CONTROL.findall(text))
        plain = len(text.encode("ascii", errors="ignore")) - controls
        if plain > max(most, len(text) // 2, 20 * controls):
            best, most = text, plain
    return best and _LINE_END.sub("\n", best.translate(_INVISIBLE)).rstrip("\0\x1a")


def lines_of(text: str) -> list[Line]:
    """The lines that say something, without their comments."""
    bare = (_COMMENT.split(line, maxsplit=1)[0].strip() for line in text.split("\n"))
    return [Line(number, line) for number, line in enumerate(bare, 1) if line]
