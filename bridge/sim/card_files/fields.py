"""Named values, each with its line: a Flipper file, or an object in JSON."""

from collections.abc import Iterable

from bridge.sim.card_files.dump import Cells, unknown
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

    def byte(self, name: str) -> int | None:
        value = self.known(name, 1)
        return value[0] if value else None

    def choice(self, name: str, choices: tuple[str, ...]) -> str | None:
        if not (line := self.get(name)):
            return None
        if found := next(filter(line.says, choices), None):
            return found
        raise line.error(f"{name} is not one of {', '.join(choices)}")

    def integer(self, name: str, most: int, default: int) -> int:
        line = self.get(name)
        return line.integer(name, most) if line else default

    def rows(self, name: str, size: int) -> Cells:
        """The fields `name 0`, `name 1` and so on, joined. Any may be missing or out of order."""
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
        for index in range(max(found, default=-1) + 1):
            cells += (
                found[index].cells(f"{name} {index}", size) if index in found else unknown(size)
            )
        return cells


def _folded(name: str) -> str:
    return "".join(name.lower().split())
