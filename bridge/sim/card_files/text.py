"""This file parses what textual card files share: encodings, lines, comments, hex and fields."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bridge.sim.card_files.dump import Cells, joined, unknown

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
    """This class holds a piece of a card file's text, with its line number for error messages."""

    number: int
    text: str

    def error(self, cause: str) -> ValueError:
        """Return a ValueError whose message gives a line number in a card file, and a cause.

        The cause must not quote the file's text, which may hold a card's secret key.
        """
        return ValueError(f"line {self.number}: {cause}")

    def says(self, words: str) -> bool:
        """Return whether a card file's line equals `words`, ignoring case and extra spaces."""
        return self.text.lower().split() == words.lower().split()

    def name(self, otherwise: str) -> str:
        """Return the text of a card file's line for an error message, or `otherwise` if unsafe.

        Text is safe to quote if it looks like a short name and cannot be a card's secret key.
        """
        is_safe = _NAME.fullmatch(self.text) and not _KEY.search(self.text)
        return self.text if is_safe else otherwise

    def cells(self, what: str, *sizes: int, most: int = 0) -> Cells:
        """Parse text from a card file as hex bytes, with None for each byte written `--` or `??`.

        The number of bytes must be one of `sizes`, or no more than `most` if no sizes are given.
        Otherwise raise a ValueError, whose message uses `what` as the value's name.
        """
        groups = _SEPARATORS.split(self.text)
        if not all(map(_BYTES.fullmatch, groups)):
            raise self.error(f"{what} is not pairs of hex digits (or -- or ?? for unknown bytes)")
        pairs = re.findall("..", "".join(groups))
        if len(pairs) not in (sizes or range(most + 1)):
            allowed = " or ".join(map(str, sizes)) if 0 < len(sizes) < 9 else "so many"
            raise self.error(f"{what} has {len(pairs)} bytes, not {allowed}")
        return tuple(int(pair, 16) if pair.isalnum() else None for pair in pairs)

    def known(self, what: str, *sizes: int) -> bytes | None:
        """Parse text from a card file as hex bytes, and return them.

        Return None if the text is empty, or has `--` or `??` for an unknown byte.
        """
        cells = self.cells(what, *sizes) if self.text else (None,)
        return None if None in cells else bytes(cell or 0 for cell in cells)

    def integer(self, what: str, most: int) -> int:
        """Parse text from a card file as a decimal number from 0 to `most`, or raise ValueError."""
        if not re.fullmatch("[0-9]{1,10}", self.text) or int(self.text) > most:
            raise self.error(f"{what} is not a number from 0 to {most}")
        return int(self.text)


class Fields:
    """This class looks up values by name in a Flipper Zero or JSON card file.

    Each value comes with its line number in the file. Case and spaces in names are ignored.
    """

    def __init__(self, pairs: Iterable[tuple[str, Line]]) -> None:
        self._lines: dict[str, list[Line]] = {}
        for name, line in pairs:
            self._lines.setdefault(_folded(name), []).append(line)

    def get(self, name: str) -> Line | None:
        """Return a card file's named field, or None. Raise ValueError if it is given twice."""
        lines = self._lines.get(_folded(name), [])
        if len(lines) > 1:
            raise lines[1].error(f"{name} is given twice, first on line {lines[0].number}")
        return lines[0] if lines else None

    def require(self, name: str) -> Line:
        """Return a card file's named field. Raise ValueError if it is absent or given twice."""
        if line := self.get(name):
            return line
        raise ValueError(f"it has no {name} line")

    def known(self, name: str, *sizes: int) -> bytes | None:
        """Return the bytes of a card file's hex field, or None if the field is absent.

        The result is also None if the file marks any of the field's bytes as unknown.
        """
        line = self.get(name)
        return line.known(name, *sizes) if line else None

    def byte(self, name: str) -> int | None:
        """Return the value of a card file's one-byte hex field, or None if absent or unknown."""
        value = self.known(name, 1)
        return value[0] if value else None

    def choice(self, name: str, choices: tuple[str, ...]) -> str | None:
        """Return which of `choices` a card file's field holds, or None if the field is absent.

        Raise ValueError if it holds anything else.
        """
        if not (line := self.get(name)):
            return None
        if found := next(filter(line.says, choices), None):
            return found
        raise line.error(f"{name} is not one of {', '.join(choices)}")

    def integer(self, name: str, most: int, default: int) -> int:
        """Return a card file's decimal field, from 0 to `most`, or `default` if it is absent."""
        line = self.get(name)
        return line.integer(name, most) if line else default

    def rows(self, name: str, size: int) -> Cells:
        """Join a card file's numbered fields, such as `Block 0` and `Block 1`, into one memory.

        Each has `size` bytes. They may come in any order, and a missing one gives unknown bytes.
        """
        found: dict[int, Line] = {}
        for key, lines in self._lines.items():
            if not key.startswith(name) or key.startswith(f"{name}s"):
                continue
            for line in lines:
                index = Line(line.number, key.removeprefix(name)).integer(f"the {name} number", 255)
                if first := found.get(index):
                    raise line.error(f"{name} {index} is given twice, first on line {first.number}")
                found[index] = line
        return joined(
            found[index].cells(f"{name} {index}", size) if index in found else unknown(size)
            for index in range(max(found, default=-1) + 1)
        )


def decoded(data: bytes) -> str | None:
    """Decode a file's bytes to text with plain line ends, or return None if they are not text.

    A UID can look like a byte-order mark, and UTF-16 can lack one, so marks are not trusted. Card
    files' fields are ASCII, so the encoding that yields the most ASCII is chosen.
    """
    best, most = None, 0
    for encoding in _ENCODINGS:
        text = data.decode(encoding, errors="replace")
        controls = len(_CONTROL.findall(text))
        plain = len(text.encode("ascii", errors="ignore")) - controls
        if plain > max(most, len(text) // 2, 20 * controls):
            best, most = text, plain
    if best is None:
        return None
    return _LINE_END.sub("\n", best.translate(_INVISIBLE)).rstrip("\0\x1a")


def lines_of(text: str) -> list[Line]:
    """Split a card file's text into numbered lines, leaving out comments and blank lines."""
    bare = (_COMMENT.split(line, maxsplit=1)[0].strip() for line in text.split("\n"))
    return [Line(number, line) for number, line in enumerate(bare, 1) if line]


def _folded(name: str) -> str:
    return "".join(name.lower().split())
