"""Taking readers over from another installation of ifdbridge, which may be an older one."""

import os
from collections.abc import Callable
from pathlib import Path

from bridge.errors import BridgeError
from bridge.filesystem import read_file
from bridge.system import reach
from bridge.system.record import Record, damaged_units, units
from bridge.system.unit import command_in

_PACKAGED = Path("/usr/bin/ifdbridge")
_OLD_PREFIX = Path("/opt/ifdbridge")
_OLD_PROGRAM, _OLD_LINK = _OLD_PREFIX / "bin/ifdbridge", Path("/usr/local/bin/ifdbridge")


def options_of(reader: Record, root: Path) -> list[str]:
    """Return the command-line options that a reader was installed with. Raises BridgeError.

    The first release did not record them, so they are then read from the reader's systemd unit.
    """
    if reader.options is not None:
        return list(reader.options)
    unit = next(path for path, record in units(root).items() if record == reader)
    match _command_of(unit):
        case [_, "serve", "--port", _, "--socket", _, *options]:
            return options
    raise BridgeError(f"{unit} has been edited. Run {reader.command()}.")


def retire_the_old_command(root: Path, program: Path | None, say: Callable[[str], None]) -> None:
    """Remove the link /usr/local/bin/ifdbridge to a copy of ifdbridge that `./dev install` made.

    The link comes first in PATH, and would hide the command of the system's ifdbridge package. It
    is kept while any installed reader's service still runs that copy.
    """
    link, old = root / _OLD_LINK.relative_to("/"), {str(_OLD_PROGRAM), str(_OLD_LINK)}
    if not (link.is_symlink() and link.readlink() == _OLD_PROGRAM):
        return
    ours = [*units(root), *damaged_units(root)]
    in_use = {word for path in ours for word in _command_of(path)[:1]}
    if (program or reach.own_program()) != _PACKAGED or in_use & old:
        return
    if not os.access(link.parent, os.W_OK):
        raise BridgeError(f"Removing {link} needs root. Run this with sudo.")
    link.unlink()
    say(f"Removed {link}. No reader needs {_OLD_PREFIX} now: `sudo rm -r {_OLD_PREFIX}`.")


def _command_of(unit: Path) -> list[str]:
    """Return the words of a systemd unit file's ExecStart line, or none if it cannot be read."""
    try:
        return command_in(read_file(unit).decode(errors="replace"))
    except OSError:
        return []
