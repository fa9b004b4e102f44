"""Named values, each with its line: a Flipper file, or an object in JSON."""

from collections.abc import Iterable

from bridge.sim.card_files.dump import Cells
from bridge.sim.card_files.text import Line


class Fields:
    def __init__(self, pairs: Iterable[tuple[str, Line]]) -> None:
        self._lines: dict[str, list[Line]] = {}
        for name, line in pairs:
            self._lines.setdefault(_folded(name), []).append(line)

    def get(self, name: str) -> Line | None:
        lines = self._lines.get(_folded(name), [])
        if len(lines) > 1:
            raise lines[1].error(f"{name} is given twice, first on line {lines[0].number}")
        return lines[0] if lines else None

    def require(self, name: str) -> Line:
        if line := self.get(name):
            return line
        raise ValueError(f"it has no {name} line")

    def known(self, name: str, *sizes: int) -> bytes | None:
        line = self.get(name)
        return line.known(name, *sizes) if line else None

    def integer(self, name: str, most: int, default: int) -> int:
        line = self.get(name)
        return line.integer(name, most) if line else default

    def rows(self, name: str, size: int) -> Cells:
        """The fields `name 0`, `name 1` and so on, joined. They may be in any order."""
        found: dict[int, Line] = {}
        for key, lines in self._lines.items():
            if key.startswith(name) and not key.startswith(f"{name}s"):
                for line in lines:
                    digits = Line(line.number, key.removeprefix(name))
                    index = digits.integer(f"the {name} number", 255)
                    if first := found.get(index):
                        raise line.error(
                            f"{name} {index} is given twice, first on line {first.number}"
                        )
                    found[index] = line
        cells: Cells = ()
        for expected, (index, line) in enumerate(sorted(found.items())):
            if index != expected:
                raise line.error(f"{name} {expected} is missing before {name} {index}")
            cells += line.cells(f"{name} {index}", size)
        return cells


def _folded(name: str) -> str:
    return "".join(name.lower().split())
