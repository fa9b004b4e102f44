"""What `install` notes in the first line of each text file that it writes."""

import json
import shlex
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

from bridge.errors import BridgeError
from bridge.filesystem import read_file

UNITS = Path("/etc/systemd/system")
_MARK = " ifdbridge install, format 1: "
"""What follows the comment sign. debian/readers.sh looks for it too."""
_TEXT_OPTIONS = ("--name", "--port", "--address", "--allow-user", "--allow-group")
"""The options whose value may start with a dash."""


@dataclass(frozen=True, slots=True)
class Record:
    name: str
    port: str
    folders: tuple[str, ...]
    """Those that installing this reader or an earlier one had to make."""
    options: tuple[str, ...] | None = None
    """As given to `install`. A record may lack them."""

    def marking(self, text: str, comment: str = "#") -> bytes:
        return f"{comment}{_MARK}{json.dumps(asdict(self))}\n{text}".encode()

    def option(self, name: str) -> str | None:
        return dict(pairwise(as_arguments(self.options or ()))).get(name)

    def command(self, port: str | None = None, *more: str) -> str:
        """What installs this reader again, with these changes."""
        words = ["--name", self.name, "--port", port or self.port, *(self.options or ()), *more]
        reminder = ", with the options that it has now" if self.options is None else ""
        return f"`sudo ifdbridge install {shlex.join(as_arguments(words))}`{reminder}"


def as_arguments(words: Iterable[str]) -> list[str]:
    """Join each value that would pass for an option to its own option, as in --allow-user=-x."""
    arguments: list[str] = []
    for word in words:
        if word.startswith("-") and arguments and arguments[-1] in _TEXT_OPTIONS:
            arguments[-1] += f"={word}"
        else:
            arguments.append(word)
    return arguments


def record_in(path: Path) -> Record | None:
    """The record of this file, or None if it has none or a damaged one."""
    try:
        found = json.loads(_after_the_mark(path) or b"")
        name, port = _texts([found["name"], found["port"]])
        folders = _texts(found["folders"])
        options = _texts(found["options"]) if "options" in found else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    if not all(folder.startswith("/") and _is_normal(folder) for folder in folders):
        return None
    return Record(name, port, folders, options)


def units(root: Path) -> dict[Path, Record]:
    return {path: record for path in _unit_files(root) if (record := record_in(path))}


def damaged_units(root: Path) -> list[Path]:
    """The units whose first line starts as a record does, but is none."""
    marked = (path for path in _unit_files(root) if _after_the_mark(path) is not None)
    return [path for path in marked if record_in(path) is None]


def installed_readers(root: Path) -> list[Record]:
    return list(units(root).values())


def not_installed(name: str, root: Path) -> BridgeError:
    names = ", ".join(repr(record.name) for record in installed_readers(root))
    return BridgeError(f"No reader {name!r} is installed. There is: {names or 'none'}.")


def _unit_files(root: Path) -> list[Path]:
    return sorted((root / UNITS.relative_to("/")).glob("ifdbridge-*.service"))


def _after_the_mark(path: Path) -> bytes | None:
    """The rest of the file's first line, or None if that does not start with the mark."""
    try:
        first_line = read_file(path).partition(b"\n")[0]
    except OSError:
        return None
    comment, mark, rest = first_line.partition(_MARK.encode())
    return rest if mark and comment in (b"#", b"//") else None


def _texts(found: object) -> tuple[str, ...]:
    """Raise TypeError or ValueError unless this is a list of what a command line can hold."""
    if not (isinstance(found, list) and all(isinstance(each, str) for each in found)):
        raise TypeError("not a list of strings")
    if b"\0" in "".join(found).encode():  # Encoding refuses a lone surrogate.
        raise ValueError("a string holds a NUL")
    return tuple(found)


def _is_normal(folder: str) -> bool:
    """Whether this absolute path stays under any root that it is put in."""
    return not folder.startswith("//") and ".." not in Path(folder).parts
