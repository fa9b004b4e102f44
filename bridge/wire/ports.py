"""The machine's serial ports, by the names that survive a replug. None is opened here."""

import os
import re
import stat
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from urllib.parse import urlsplit

from serial.tools import list_ports

from bridge.errors import BridgeError
from bridge.wire.bus import bus_of

BY_ID, BY_PATH = Path("/dev/serial/by-id"), Path("/dev/serial/by-path")

_TYPED_DEVICE = re.compile(r"(?:/dev/)?tty(USB|ACM|AMA|S)(\d+)", re.IGNORECASE)
_GENERIC_SERIAL = re.compile(
    # Short, one character over and over, a low count, a run of digits, or cloned from a real FTDI.
    r".{0,5}|(.)\1*|0+.{1,2}|0?12345(6(7(8(9[0A-F]*|[A-F]*)?)?)?)?|A50285BI|FT232R.*",
    re.IGNORECASE,
)
_USB_IDENTITY = attrgetter("vid", "pid", "product", "serial_number")
_SCHEMES = ("socket", "rfc2217")


@dataclass(frozen=True, slots=True)
class ListedPort:
    """A serial port: its stable name, its device, and what the adapter calls itself."""

    name: str
    device: str
    description: str


def serial_ports() -> list[ListedPort]:
    """List this machine's serial ports."""
    described = {each.device: each.description for each in list_ports.comports()}
    devices = {*described, *(str(link.resolve()) for link in _stable_links() if link.exists())}
    return [
        ListedPort(stable_name(device), device, described.get(device, "").replace("n/a", ""))
        for device in sorted(devices)
    ]


def port_named(typed: str) -> str:
    """Complete a typed port: `ttyUSB0` is the one in /dev, unless a file here has that name."""
    if os.path.lexists(typed):
        return typed
    if "/" not in typed and bus_of(typed):
        return f"/dev/{typed}"
    if match := _TYPED_DEVICE.fullmatch(typed):
        return f"/dev/tty{match[1].upper()}{match[2]}"
    return f"/dev/{typed}" if "/" not in typed and os.path.lexists(f"/dev/{typed}") else typed


def check_port(port: str) -> None:
    """Raise BridgeError for what can never be a port. One that is not there yet passes."""
    if "://" in port:
        if not _is_network_address(port):
            raise BridgeError(
                f"{port} is no port that can be opened. Give one such as socket://127.0.0.1:2000."
            )
    elif bus_of(port) is None and os.path.exists(port) and not _is_terminal(Path(port).stat()):  # noqa: PTH110 (may raise)
        raise BridgeError(f"{port} is not a serial port. See `ifdbridge probe`.")


def stable_name(port: str) -> str:
    """The port's link by serial number if that is unique, or else by its USB socket.

    A URL, somebody's own symlink and a port without a stable name are left as they are.
    """
    if "://" in port or (Path(port).is_symlink() and Path(port).parent != BY_ID):
        return port
    device = Path(port).resolve()
    links = [link for link in _stable_links() if link.resolve() == device]
    if serial_number_flaw(port):
        links.sort(key=lambda link: link.parent != BY_PATH)
    elif Path(port) in links:
        return port
    return str(links[0]) if links else port


def serial_number_flaw(port: str) -> str | None:
    """Why this USB adapter's serial number cannot name it."""
    adapters = [each for each in list_ports.comports() if each.vid is not None]
    own = next((each for each in adapters if each.device == os.path.realpath(port)), None)
    if own is None:
        return None
    if twins_of(port):
        return "cannot be told from another that is plugged in"
    if not own.serial_number:
        return "has no serial number"
    if _GENERIC_SERIAL.fullmatch(own.serial_number):
        return f"has the generic serial number {own.serial_number}"
    return None


def twins_of(port: str) -> list[str]:
    """The other adapters that have a claim to this one's name under by-id."""
    identities = {
        # The ports of one adapter differ in the interface, with which their location ends.
        each.device: (_USB_IDENTITY(each), (each.location or "").partition(":")[2])
        for each in list_ports.comports()
        if each.vid is not None
    }
    own = identities.pop(os.path.realpath(port), None)
    return [other for other, identity in identities.items() if identity == own]


def is_ambiguous(port: str) -> bool:
    """Whether two adapters claim this name under by-id. It leads to whichever came last."""
    return Path(port).parent == BY_ID and bool(twins_of(port))


def _is_network_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in _SCHEMES and bool(parts.hostname and parts.port)
    except ValueError:
        return False


def _is_terminal(status: os.stat_result) -> bool:
    number = f"{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"
    subsystem = Path("/sys/dev/char", number, "subsystem")  # A pseudo-terminal has none.
    is_other = subsystem.exists() and subsystem.resolve().name != "tty"
    return stat.S_ISCHR(status.st_mode) and not is_other


def _stable_links() -> list[Path]:
    return [link for folder in (BY_ID, BY_PATH) for link in sorted(folder.glob("*"))]
