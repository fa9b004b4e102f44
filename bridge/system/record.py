"""What `install` notes in the first line of each text file that it writes."""

import json
import shlex
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

from bridge.errors import BridgeError

UNITS = Path("/etc/systemd/system")
_MARK = " ifdbridge install, format 1: "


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
        return dict(pairwise(self.options or ())).get(name)

    def command(self, port: str | None = None, *more: str) -> str:
        """What installs this reader again, with these changes."""
        words = ["--name", self.name, "--port", port or self.port, *(self.options or ()), *more]
        reminder = ", with the options that it has now" if self.options is None else ""
        return f"`sudo ifdbridge install {shlex.join(words)}`{reminder}"


def record_in(path: Path) -> Record | None:
    try:
        first = path.read_text().partition("\n")[0].lstrip("#/")
        found = json.loads(first.removeprefix(_MARK)) if first.startswith(_MARK) else {}
        options = tuple(found["options"]) if "options" in found else None
        return Record(found["name"], found["port"], tuple(found["folders"]), options)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def units(root: Path) -> dict[Path, Record]:
    paths = sorted((root / UNITS.relative_to("/")).glob("ifdbridge-*.service"))
    return {path: record for path in paths if (record := record_in(path))}


def installed_readers(root: Path) -> list[Record]:
    return list(units(root).values())


def not_installed(name: str, root: Path) -> BridgeError:
    names = ", ".join(repr(record.name) for record in installed_readers(root))
    return BridgeError(f"No reader {name!r} is installed. There is: {names or 'none'}.")
