"""The machine's serial ports are listed by names that survive a replug. None is opened here."""

import os
import re
import stat
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from bridge.errors import BridgeError, NotThereYet
from bridge.filesystem import real_path
from bridge.wire.bus import bus_of
from bridge.wire.url import check_url, is_for_the_network

BY_ID, BY_PATH = Path("/dev/serial/by-id"), Path("/dev/serial/by-path")

_TYPED_DEVICE = re.compile(r"(?:/dev/)?tty(USB|ACM|AMA|S)(\d+)", re.IGNORECASE)
_GENERIC_SERIAL = re.compile(
    # A generic number is short, one repeated character, a low count, 12345..., or an FTDI clone's.
    r".{0,5}|(.)\1*|0+.{1,2}|0?12345(6(7(8(9[0A-F]*|[A-F]*)?)?)?)?|A50285BI|FT232R.*",
    re.IGNORECASE,
)
_USB_IDENTITY = attrgetter("vid", "pid", "product", "serial_number")
_LISTING_TRIES = 3


@dataclass(frozen=True, slots=True)
class ListedPort:
    """This object describes a serial port: its device, its adapter, and a path that is stable."""

    name: str
    device: str
    description: str


def serial_ports() -> list[ListedPort]:
    """List this machine's serial ports."""
    described = {each.device: each.description for each in _listed()}
    devices = {*described, *(str(real_path(link)) for link in _stable_links() if link.exists())}
    return [
        ListedPort(stable_name(device), device, described.get(device, "").replace("n/a", ""))
        for device in sorted(devices)
    ]


def port_named(typed: str) -> str:
    """Expand a port's name as the user typed it, such as `ttyUSB0`, into its path in /dev.

    The name of an existing file, and a name that is not recognised, are returned unchanged.
    """
    if os.path.lexists(typed):
        return typed
    if "/" not in typed and bus_of(typed):
        return f"/dev/{typed}"
    if match := _TYPED_DEVICE.fullmatch(typed):
        return f"/dev/tty{match[1].upper()}{match[2]}"
    return f"/dev/{typed}" if "/" not in typed and os.path.lexists(f"/dev/{typed}") else typed


def check_port(port: str) -> None:
    """Raise BridgeError if a name can never be a module's port. A missing device is accepted."""
    if "://" in port or is_for_the_network(port):
        check_url(port)
    elif not port:
        raise BridgeError("The port's name is empty. See `ifdbridge probe`.")
    elif bus_of(port) is None and _is_no_terminal(port):
        raise BridgeError(f"{port} is not a serial port. See `ifdbridge probe`.")


def stable_name(port: str) -> str:
    """Return a path for a serial port that stays the same when its USB adapter is replugged.

    The path is the link by serial number if that number is unique, or else the link by USB socket.
    A URL, a user's own symlink and a port without a stable name are returned unchanged.
    """
    if "://" in port or (Path(port).is_symlink() and Path(port).parent != BY_ID):
        return port
    device = real_path(port)
    links = [link for link in _stable_links() if real_path(link) == device]
    if serial_number_flaw(port):
        links.sort(key=lambda link: link.parent != BY_PATH)
    elif Path(port) in links:
        return port
    return str(links[0]) if links else port


def serial_number_flaw(port: str) -> str | None:
    """Return why a USB serial adapter's serial number cannot identify it, or else None."""
    adapters = [each for each in _listed() if each.vid is not None]
    own = next((each for each in adapters if each.device == str(real_path(port))), None)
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
    """Return the other USB serial adapters whose name in /dev/serial/by-id equals this port's."""
    identities = {
        # The ports of one adapter differ in the interface, with which their location ends.
        each.device: (_USB_IDENTITY(each), (each.location or "").partition(":")[2])
        for each in _listed()
        if each.vid is not None
    }
    own = identities.pop(str(real_path(port)), None)
    return [other for other, identity in identities.items() if identity == own]


def is_ambiguous(port: str) -> bool:
    """Return whether a path in /dev/serial/by-id fits more than one USB adapter.

    Such a link leads to whichever adapter was plugged in last.
    """
    return Path(port).parent == BY_ID and bool(twins_of(port))


def _listed() -> list[ListPortInfo]:
    """Return pyserial's list of the serial ports. Raises NotThereYet if listing keeps failing.

    pyserial reads several sysfs files for each USB adapter, and fails if any adapter is pulled
    meanwhile. The next listing no longer has that adapter.
    """
    for _ in range(_LISTING_TRIES):
        with suppress(TypeError, ValueError, OSError):
            return list(list_ports.comports())
    raise NotThereYet(
        "Cannot list the serial ports, as when a USB adapter is being pulled. See `sudo dmesg`."
    )


def _is_no_terminal(port: str) -> bool:
    """Return whether this path exists but is something other than a terminal device."""
    try:
        status = Path(port).stat()
    except OSError:
        return False
    number = f"{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}"
    subsystem = Path("/sys/dev/char", number, "subsystem")  # A pseudo-terminal has none.
    is_other = subsystem.exists() and real_path(subsystem).name != "tty"
    return is_other or not stat.S_ISCHR(status.st_mode)


def _stable_links() -> list[Path]:
    links: list[Path] = []
    for folder in (BY_ID, BY_PATH):
        with suppress(OSError):  # udev removes the folder with its last link.
            links += sorted(folder.iterdir())
    return links
