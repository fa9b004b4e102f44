"""The diagnosis from the port to the card."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from atr.build import atr_of
from bridge.errors import BridgeError
from bridge.modules.port import access_advice
from bridge.modules.ports import serial_ports
from bridge.modules.search import Wiring
from bridge.probe import probe
from bridge.system.finding import Finding, Level
from ifd.settings import Settings

PROC = Path("/proc")

_RIVALS = {
    "ModemManager": (
        "sends modem commands to each new adapter",
        "sudo systemctl disable --now ModemManager",
    ),
    "brltty": ("takes CH340 and CP210x adapters for braille displays", "sudo apt remove brltty"),
}


def check_ports(wiring: Wiring, settings: Settings) -> Iterator[Finding]:
    """Only a port that is named, and that nobody holds, is sent anything."""
    for name in sorted(set(_processes().values()) & set(_RIVALS)):
        harm, fix = _RIVALS[name]
        yield Finding(Level.WARNING, "port", f"{name} is running, which {harm}", fix)
    ports = [wiring.port] if wiring.port else [each.name for each in serial_ports()]
    if not ports:
        fix = "Plug the adapter in, and see `sudo dmesg`."
        yield Finding(Level.WARNING, "port", "There is no serial port", fix)
    for port in ports:
        obstacles = [] if "://" in port else list(_obstacles(port))
        yield from obstacles
        if not obstacles and wiring.port:
            yield from _check_module(wiring, settings)
        elif not obstacles:
            yield Finding(Level.OK, "port", f"{port} is free; add --port to try its module")


def _obstacles(port: str) -> Iterator[Finding]:
    device = Path(os.path.realpath(port))
    try:
        mode = device.stat().st_mode
    except OSError as error:
        fix = "Plug the adapter in; `ifdbridge probe` lists the ports."
        yield Finding(Level.PROBLEM, "port", f"{port}: {error.strerror}", fix)
        return
    if not os.access(device, os.R_OK | os.W_OK):
        text = f"{port} ({stat.filemode(mode)}) is denied to you"
        yield Finding(Level.PROBLEM, "port", text, access_advice(port))
    if device.name in (line.partition(" ")[0] for line in _read(PROC / "consoles").splitlines()):
        fix = f"Take console={device.name} off the kernel's command line."
        yield Finding(Level.PROBLEM, "port", f"{port} is a serial console", fix)
    for pid, name in _processes().items():
        if _holds(pid, device):
            yield _held(port, device, pid, name)


def _held(port: str, device: Path, pid: int, name: str) -> Finding:
    arguments = _read(PROC / str(pid) / "cmdline").split("\0")
    if "serve" in arguments and any(word.endswith("bridge") for word in arguments):
        return Finding(Level.OK, "port", f"{port} is served by a bridge (process {pid})")
    fix = _RIVALS[name][1] if name in _RIVALS else "Stop that program."
    if name.endswith("getty"):
        fix = f"sudo systemctl mask --now serial-getty@{device.name}"
    return Finding(Level.PROBLEM, "port", f"{port} is held by {name} (process {pid})", fix)


def _check_module(wiring: Wiring, settings: Settings) -> Iterator[Finding]:
    try:
        found = probe(wiring, settings)
    except BridgeError as error:
        cause, _, fix = str(error).rpartition(". ")
        yield Finding(Level.PROBLEM, "module", cause or fix, fix)
        return
    yield Finding(Level.OK, "module", f"{found.title} on {wiring.port}, at {found.baud} baud")
    if card := found.card:
        # A UID is enough to open many a door, and bug reports are public.
        uid = f"a UID of {len(card.uid)} bytes from {card.uid[0]:02X}"
        yield Finding(Level.OK, "card", f"{card.kind}, {uid}, ATR {atr_of(card).hex(' ').upper()}")
    else:
        fix = "Put one on the antenna. For a family that is not polled unasked, add --poll."
        yield Finding(Level.WARNING, "card", "There is none", fix)


def _processes() -> dict[int, str]:
    return {int(each.name): _read(each / "comm").strip() for each in PROC.glob("[0-9]*")}


def _holds(pid: int, device: Path) -> bool:
    """Another user's descriptors show only to root."""
    with suppress(OSError):
        descriptors = list((PROC / str(pid) / "fd").iterdir())
        targets = set(map(_target, descriptors))
        # Whoever has a pseudo-terminal's other end is the module, not a rival for it.
        return device in targets and not any(each.name == "ptmx" for each in targets)
    return False


def _target(descriptor: Path) -> Path:
    with suppress(OSError):
        return descriptor.readlink()
    return Path()


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
