"""What a service, ours or pcscd, could run and open as an unprivileged user in a sandbox."""

import grp
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

import bridge
from bridge.errors import BridgeError
from bridge.filesystem import real_path
from bridge.wire.port import usual_group

_HIDDEN = tuple(map(Path, ("/home", "/root", "/run/user", "/tmp", "/var/tmp")))
_OTHER_SERIAL_GROUP = "uucp"
_GROUP_READS_AND_WRITES = stat.S_IRGRP | stat.S_IWGRP


def own_program() -> Path:
    """Return the path of the `ifdbridge` executable that is running. Raises BridgeError."""
    called, beside_python = Path(sys.argv[0]), Path(sys.executable).with_name("ifdbridge")
    for candidate in (called, beside_python, Path(shutil.which("ifdbridge") or "")):
        if candidate.name == "ifdbridge" and candidate.is_file():
            return candidate.resolve()
    raise BridgeError("Cannot find the ifdbridge program. Name it with --program.")


def is_own_program(program: Path) -> bool:
    """Return whether a path leads to the `ifdbridge` executable that is running."""
    with suppress(BridgeError):
        return real_path(program) == own_program()
    return False


def own_parts() -> list[Path]:
    """Return the paths of the Python interpreter and the package that `ifdbridge` runs from."""
    return [Path(sys.executable), Path(bridge.__file__).parent]


def obstacle(path: Path, root: Path = Path("/")) -> str | None:
    """Return why a sandboxed, unprivileged service could not run a file or enter a folder.

    Returns None if it could. A path that exists under the staging folder `root` is checked there.
    """
    for each in (path, real_path(path)):
        if cause := _hidden(each):
            return cause
        staged = root / each.relative_to("/")
        base = root if os.path.lexists(staged) else Path("/")
        for step in (*reversed(each.parents[:-1]), each):
            try:
                mode = (base / step.relative_to("/")).stat().st_mode
            except OSError as error:
                return f"{step}: {error.strerror}"
            if not mode & stat.S_IXOTH:
                return f"{step} is closed to other users"
    return None


def hindrance(path: Path) -> str | None:
    """Return why the system's pcscd could not reach a path, or None if it could.

    The path need not exist yet.
    """
    for each in (path, real_path(path)):
        if cause := _hidden(each):
            return cause
        for folder in reversed(each.parents):
            with suppress(OSError):
                if not folder.stat().st_mode & stat.S_IXOTH:
                    return f"{each} is in {folder}, which is closed to other users"
    return None


def _hidden(path: Path) -> str | None:
    """Return a message if a path is under a folder that systemd's sandbox hides, or else None."""
    folder = next((folder for folder in _HIDDEN if path.is_relative_to(folder)), None)
    return f"{path} is under {folder}, which a service cannot see" if folder else None


def group_of(port: str) -> str | None:
    """Return the group, other than root's, that may read and write a device node, or None."""
    with suppress(OSError, KeyError):
        status = Path(port).stat()
        if status.st_gid and status.st_mode & _GROUP_READS_AND_WRITES == _GROUP_READS_AND_WRITES:
            return grp.getgrgid(status.st_gid).gr_name
    return None


def group_for(device: str) -> str:
    """Return the Unix group that usually owns a kind of device node, such as dialout."""
    usual = usual_group(device)
    is_missing = usual == "dialout" and not has_group(usual)
    return _OTHER_SERIAL_GROUP if is_missing and has_group(_OTHER_SERIAL_GROUP) else usual


def has_group(name: str) -> bool:
    return any(group.gr_name == name for group in grp.getgrall())
