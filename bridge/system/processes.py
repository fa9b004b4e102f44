"""What /proc shows of other programs, and of the ports that they hold."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bridge.filesystem import read_file, real_path
from bridge.wire.ports import port_named

PROC = Path("/proc")


@dataclass(frozen=True, slots=True)
class Process:
    pid: int
    name: str
    arguments: tuple[str, ...]

    @property
    def is_bridge(self) -> bool:
        """`ifdbridge serve` or `exec`, also behind a Python and its options."""
        pairs = zip(self.arguments, self.arguments[1:5], strict=False)
        return any(word.endswith("bridge") and then in ("serve", "exec") for word, then in pairs)

    def option(self, name: str) -> str | None:
        for word, following in zip(self.arguments, (*self.arguments[1:], None), strict=True):
            if word == name:
                return following
            if word.startswith(f"{name}="):
                return word.partition("=")[2]
        return None

    def open_files(self) -> set[Path] | None:
        """None where they are hidden: another user's show only to root."""
        try:
            return set(map(_target, (PROC / str(self.pid) / "fd").iterdir()))
        except PermissionError:
            return None
        except OSError:
            return set()


def processes() -> list[Process]:
    return [
        Process(int(at.name), _read(at / "comm").strip(), tuple(_read(at / "cmdline").split("\0")))
        for at in PROC.glob("[0-9]*")
    ]


def holders(device: Path) -> list[Process]:
    """Those that have it open or locked or are a bridge for it."""
    found, locking = [], _locking(device)
    for process in processes():
        files = process.open_files()
        # Whoever has a pseudo-terminal's other end is the module, not a rival for it.
        has_it = files and device in files and not any(each.name == "ptmx" for each in files)
        port = process.is_bridge and process.option("--port")
        waits_for_it = port and real_path(port_named(port)) == device
        if has_it or waits_for_it or process.pid in locking:
            found.append(process)
    return found


def consoles() -> list[str]:
    return [line.partition(" ")[0] for line in _read(PROC / "consoles").splitlines()]


def _locking(device: Path) -> set[int]:
    """Unlike open files, locks show to everybody."""
    status = device.stat()
    file = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino}"
    rows = [line.split() for line in _read(PROC / "locks").splitlines()]
    return {int(row[4]) for row in rows if row[5:6] == [file] and row[4].isdecimal()}


def _target(descriptor: Path) -> Path:
    with suppress(OSError):
        return descriptor.readlink()
    return Path()


def _read(path: Path) -> str:
    with suppress(OSError):
        return read_file(path).decode(errors="replace")
    return ""
