"""The record that `ifdbridge install` puts into the first line of each text file it writes."""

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
"""The text between the comment sign and a record's JSON. debian/readers.sh looks for it too."""
_TEXT_OPTIONS = ("--name", "--port", "--address", "--allow-user", "--allow-group")
"""The command-line options whose value may start with a dash."""


@dataclass(frozen=True, slots=True)
class Record:
    """How a reader was installed: its name, its port, the folders made for it, and its options.

    These settings are kept as JSON in a comment at the top of each text file that was installed.
    """

    name: str
    port: str
    folders: tuple[str, ...]
    """The folders that installing this reader, or an earlier one, had to create."""
    options: tuple[str, ...] | None = None
    """The options that `ifdbridge install` was given, or None in a record of the first release."""

    def marking(self, text: str, comment: str = "#") -> bytes:
        """Return a file's content, headed by a comment with this reader's settings as JSON."""
        return f"{comment}{_MARK}{json.dumps(asdict(self))}\n{text}".encode()

    def option(self, name: str) -> str | None:
        """Return the value of an option that the reader was installed with, or None."""
        return dict(pairwise(as_arguments(self.options or ()))).get(name)

    def command(self, port: str | None = None, *more: str) -> str:
        """Return, for a message, the shell command that would install this reader again.

        The command can name another port, and further arguments.
        """
        words = ["--name", self.name, "--port", port or self.port, *(self.options or ()), *more]
        reminder = ", with the options that it has now" if self.options is None else ""
        return f"`sudo ifdbridge install {shlex.join(as_arguments(words))}`{reminder}"


def as_arguments(words: Iterable[str]) -> list[str]:
    """Return command-line words, with each value that starts with a dash joined to its option.

    As in --allow-user=-x, the value can then not be mistaken for an option.
    """
    arguments: list[str] = []
    for word in words:
        if word.startswith("-") and arguments and arguments[-1] in _TEXT_OPTIONS:
            arguments[-1] += f"={word}"
        else:
            arguments.append(word)
    return arguments


def record_in(path: Path) -> Record | None:
    """Return the reader settings that the installer stored in a file's first line.

    Returns None if they are absent or damaged.
    """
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
    """Return the path of each installed reader's systemd unit, with the settings stored in it."""
    return {path: record for path in _unit_files(root) if (record := record_in(path))}


def damaged_units(root: Path) -> list[Path]:
    """Return the paths of ifdbridge's systemd units whose first-line settings cannot be parsed."""
    marked = (path for path in _unit_files(root) if _after_the_mark(path) is not None)
    return [path for path in marked if record_in(path) is None]


def installed_readers(root: Path) -> list[Record]:
    return list(units(root).values())


def not_installed(name: str, root: Path) -> BridgeError:
    """Return the error for a reader name that is not installed, which lists those that are."""
    names = ", ".join(repr(record.name) for record in installed_readers(root))
    return BridgeError(f"No reader {name!r} is installed. There is: {names or 'none'}.")


def _unit_files(root: Path) -> list[Path]:
    return sorted((root / UNITS.relative_to("/")).glob("ifdbridge-*.service"))


def _after_the_mark(path: Path) -> bytes | None:
    """Return the unparsed JSON that the installer put in a file's first line, or else None."""
    try:
        first_line = read_file(path).partition(b"\n")[0]
    except OSError:
        return None
    comment, mark, rest = first_line.partition(_MARK.encode())
    return rest if mark and comment in (b"#", b"//") else None


def _texts(found: object) -> tuple[str, ...]:
    """Return a parsed JSON list as a tuple of strings that are fit for a command line.

    Raises TypeError for anything but a list of strings, and ValueError for a NUL or bad Unicode.
    """
    if not (isinstance(found, list) and all(isinstance(each, str) for each in found)):
        raise TypeError("not a list of strings")
    if b"\0" in "".join(found).encode():  # Encoding refuses a lone surrogate.
        raise ValueError("a string holds a NUL")
    return tuple(found)


def _is_normal(folder: str) -> bool:
    """Return whether an absolute path stays inside any root folder that it is joined to."""
    return not folder.startswith("//") and ".." not in Path(folder).parts
