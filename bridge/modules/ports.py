"""The machine's serial ports, by the names that survive a replug. None is opened here."""

from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


@dataclass(frozen=True, slots=True)
class ListedPort:
    name: str
    device: str
    description: str


def serial_ports() -> list[ListedPort]:
    described = {each.device: each.description for each in list_ports.comports()}
    devices = {*described, *(str(link.resolve()) for link in _stable_links() if link.exists())}
    return [
        ListedPort(stable_name(device), device, described.get(device, "").replace("n/a", ""))
        for device in sorted(devices)
    ]


def stable_name(port: str) -> str:
    """A URL, a symlink and a port without a stable name are left as they are."""
    if "://" in port or Path(port).is_symlink():
        return port
    device = Path(port).resolve()
    return next((str(link) for link in _stable_links() if link.resolve() == device), port)


def _stable_links() -> list[Path]:
    return [link for folder in STABLE_FOLDERS for link in sorted(folder.glob("*"))]
