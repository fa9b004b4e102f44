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
    """A running process as /proc shows it: its ID, its name and its command line."""

    pid: int
    name: str
    arguments: tuple[str, ...]

    @property
    def is_bridge(self) -> bool:
        """Whether the process runs `ifdbridge serve` or `exec`, directly or through Python."""
        pairs = zip(self.arguments, self.arguments[1:5], strict=False)
        return any(word.endswith("bridge") and then in ("serve", "exec") for word, then in pairs)

    def option(self, name: str) -> str | None:
        """Return the value of an option on the process's command line, or None if it is absent."""
        for word, following in zip(self.arguments, (*self.arguments[1:], None), strict=True):
            if word == name:
                return following
            if word.startswith(f"{name}="):
                return word.partition("=")[2]
        return None

    def open_files(self) -> set[Path] | None:
        """Return the paths that the process has open, or None if the caller may not see them.

        Only root can see the open files of another user's process.
        """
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
    """Return the processes that have a device node open or locked.

    An ifdbridge process whose --port names the device counts too, even before it has opened it.
    """
    found, locking = [], _locking(device)
    for process in processes():
        files = process.open_files() or set()
        # The process that holds a pseudo-terminal's master end plays the module, so it is left out.
        has_it = device in files and not any(each.name == "ptmx" for each in files)
        port = process.option("--port") if process.is_bridge else None
        waits_for_it = port and real_path(port_named(port)) == device
        if has_it or waits_for_it or process.pid in locking:
            found.append(process)
    return found


def consoles() -> list[str]:
    """Return the names of the devices that the kernel uses as consoles, such as ttyS0."""
    return [line.partition(" ")[0] for line in _read(PROC / "consoles").splitlines()]


def _locking(device: Path) -> set[int]:
    """Return the IDs of the processes that hold a lock on a device node.

    Every user can read /proc/locks, whereas another user's open files are hidden.
    """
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
