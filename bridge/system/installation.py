"""One installed reader: a copy of the driver, a unit, and pcscd's entry.

The entry comes last and goes first, since pcscd quits over one whose library is missing.
"""

import json
import os
import re
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypedDict

from bridge.errors import BridgeError
from bridge.modules.ports import stable_name
from bridge.pcsc import entries
from bridge.system import files, reach
from bridge.system.unit import unit_text

THIS_SYSTEM = Path("/")
_UNITS = Path("/etc/systemd/system")
_LIBRARIES = Path("/usr/local/lib/ifdbridge")
_SYSTEMD_RUNS = Path("/run/systemd/system")
_MARK = "# ifdbridge install, format 1: "
_MAX_SLUG = 60


class _Record(TypedDict):
    """The first line of the unit and of the entry."""

    name: str
    port: str
    folders: list[str]
    """Those that installing this reader or an earlier one had to make."""


class Installation:
    """Tells `say` each step. A dry run takes none."""

    def __init__(self, name: str, root: Path, dry_run: bool, say: Callable[[str], None]) -> None:
        entries.check_name(name)
        slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:_MAX_SLUG]
        if not slug:
            raise BridgeError(f"The name {name!r} needs a letter from a to z or a digit.")
        self._name, self._root, self._dry_run, self._say = name, root.resolve(), dry_run, say
        self._service = f"ifdbridge-{slug}.service"
        self._socket = Path("/run/ifdbridge", slug, "socket")
        self._library = _LIBRARIES / f"libifdbridge-{slug}.so"
        self._unit = self._at(_UNITS / self._service)
        self._wanted = self._at(_UNITS / "multi-user.target.wants" / self._service)
        self._entry = self._at(entries.FOLDER / f"ifdbridge-{slug}")

    def install(self, port: str, options: Sequence[str], sam: bool, program: Path | None) -> None:
        with _explaining():
            port = self._settled(port)
            command = [str(self._runnable(program)), "serve", "--port", port]
            command += ["--socket", str(self._socket), *options]
            if not all(word.isprintable() for word in command):
                raise BridgeError("A path or an option has a control character in it.")
            entry = entries.driver_entry(self._name, self._socket, self._library, sam)
            unit = unit_text(self._name, command, self._socket, port, self._group(port))
            self._own_records()
            mark = _MARK + json.dumps(self._record(port)) + "\n"
            contents: dict[Path, files.Content] = {
                self._at(self._library): entries.find_driver().read_bytes(),
                self._unit: (mark + unit).encode(),
                self._wanted: _UNITS / self._service,
                self._entry: (mark + entry).encode(),
            }
            self._require_power()
            if not self._dry_run:
                files.put_all(contents)
        for path in contents:
            self._say(f"{'Would write' if self._dry_run else 'Wrote'} {path}")
        if self._dry_run:
            self._say(f"\n{unit}\n{entry}")
        self._systemctl("daemon-reload")
        self._systemctl("restart", self._service)
        self._systemctl("try-restart", "pcscd.service")

    def uninstall(self) -> None:
        with _explaining():
            records = self._own_records()
            if not records:
                names = ", ".join(repr(record["name"]) for record in self._all_records())
                raise BridgeError(
                    f"No reader {self._name!r} is installed. There is: {names or 'none'}."
                )
            self._require_power()
            if self._unit.exists():
                self._systemctl("stop", self._service)
            for path in (self._entry, self._wanted, self._at(self._library), self._unit):
                if not self._dry_run:
                    path.unlink(missing_ok=True)
                self._say(f"{'Would remove' if self._dry_run else 'Removed'} {path}")
            if not self._dry_run:
                files.remove_if_empty(self._at(Path(each)) for each in records[0]["folders"])
        self._systemctl("daemon-reload")
        self._systemctl("try-restart", "pcscd.service")

    def _at(self, path: Path) -> Path:
        return self._root / path.relative_to("/")

    def _settled(self, port: str) -> str:
        if "://" in port:
            return port
        port = stable_name(str(Path(port).absolute()))
        if not Path(port).exists():
            self._say(f"Note: {port} is not there now. The service will wait for it.")
        elif not Path(port).is_char_device():
            raise BridgeError(f"{port} is not a serial port. See `ifdbridge probe`.")
        return port

    def _group(self, port: str) -> str:
        if (group := reach.group_of(port)) is None and Path(port).exists():
            self._say(
                f"Note: no group may use {port}. Give it to {reach.usual_group()} by a udev rule."
            )
        return group or reach.usual_group()

    def _runnable(self, named: Path | None) -> Path:
        program = named.absolute() if named else reach.own_program()
        obstacle = reach.obstacle(program, self._root)
        for part in [] if named else reach.own_parts():
            if (hindrance := reach.obstacle(part)) and self._root != THIS_SYSTEM:
                self._say(f"Note: on this machine {hindrance}.")  # The target has its own.
            else:
                obstacle = obstacle or hindrance
        if obstacle or program.is_dir():
            raise BridgeError(
                f"The service could not run {program}: {obstacle or 'it is a folder'}.\n"
                "Install ifdbridge under /opt with the system's Python, and run that one."
            )
        return program

    def _record(self, port: str) -> _Record:
        paths = (self._at(self._library), self._wanted, self._entry)
        made = [each for each in files.missing_folders(paths) if self._root in each.parents]
        folders = {f"/{each.relative_to(self._root)}" for each in made}
        for other in self._all_records():
            if other["name"] != self._name and _same_port(other["port"], port):
                raise BridgeError(f"The reader {other['name']!r} has {port}. Uninstall it first.")
            folders.update(other["folders"])
        return _Record(name=self._name, port=port, folders=sorted(folders))

    def _own_records(self) -> list[_Record]:
        """Raises if a file of this name is somebody else's."""
        records = []
        for path in filter(os.path.lexists, (self._unit, self._entry)):
            if (record := _record_in(path)) is None:
                raise BridgeError(
                    f"{path} was not written by ifdbridge. Move it, or use another name."
                )
            if record["name"] != self._name:
                raise BridgeError(
                    f"{path} belongs to the reader {record['name']!r}. Use that name."
                )
            records.append(record)
        return records

    def _all_records(self) -> list[_Record]:
        units = sorted(self._unit.parent.glob("ifdbridge-*.service"))
        return [record for record in map(_record_in, units) if record]

    def _require_power(self) -> None:
        if self._root == THIS_SYSTEM and not self._dry_run:
            if os.geteuid() != 0:
                raise BridgeError("This needs root. Run it with sudo, or add --dry-run.")
            if not _SYSTEMD_RUNS.is_dir():
                raise BridgeError("systemd is not running. Use `serve` and `reader-conf` instead.")

    def _systemctl(self, *arguments: str) -> None:
        if self._root != THIS_SYSTEM:
            return
        command = ["systemctl", *arguments]
        self._say(f"{'Would run' if self._dry_run else 'Running'} {' '.join(command)}")
        if not self._dry_run:
            with _explaining():
                done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode:
                cause = done.stderr.strip().partition("\n")[0]
                raise BridgeError(
                    f"systemctl failed: {cause}\nSee `ifdbridge doctor`, and repeat this."
                )


def _record_in(path: Path) -> _Record | None:
    try:
        first = path.read_text().partition("\n")[0]
        found = json.loads(first.removeprefix(_MARK)) if first.startswith(_MARK) else {}
        return _Record(name=found["name"], port=found["port"], folders=found["folders"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _same_port(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BridgeError(f"{error.filename or 'A file'}: {error.strerror}.") from error
