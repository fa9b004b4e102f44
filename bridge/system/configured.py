"""The readers that the system's pcscd is set up with."""

import re
from dataclasses import dataclass
from pathlib import Path

from bridge.filesystem import read_file
from bridge.pcsc import entries
from bridge.system.record import Record, record_in

_KEYWORDS = ("FRIENDLYNAME", "DEVICENAME", "LIBPATH")


@dataclass(frozen=True, slots=True)
class Entry:
    path: Path
    name: str
    device: str
    library: str
    record: Record | None
    """If `install` wrote it."""

    def __str__(self) -> str:
        return f"{self.name!r} in {self.path}"

    @property
    def socket(self) -> Path | None:
        """If it is for our driver."""
        if not self.device.startswith("unix:"):
            return None
        return Path(self.device.removeprefix("unix:").removeprefix("sam:"))

    @property
    def is_vpcd(self) -> bool:
        return "libifdvpcd" in self.library

    @property
    def log_advice(self) -> str:
        return f"see `journalctl -u {self.path.name}`" if self.record else "see the bridge's log"

    def first_slot_among(self, readers: list[str]) -> str | None:
        pattern = re.compile(rf"{re.escape(self.name)} [0-9A-F]{{2}} 00")
        return next(filter(pattern.fullmatch, readers), None)


def configured_readers() -> tuple[list[Entry], list[Path]]:
    """Also the files that could not be read."""
    found, unreadable = [], []
    for path in sorted(entries.FOLDER.glob("[!.]*")):
        try:
            # No call of the system takes a path with a NUL in it.
            text = read_file(path).decode(errors="replace").replace("\0", "\ufffd")
            record = record_in(path)
            for each in entries.read_entries(text):
                name, device, library = (each.get(keyword, "") for keyword in _KEYWORDS)
                found.append(Entry(path, name, device, library, record))
        except OSError as error:
            if isinstance(error, PermissionError):
                unreadable.append(path)
    return found, unreadable
