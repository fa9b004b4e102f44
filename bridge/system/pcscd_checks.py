"""The checks of `ifdbridge doctor` on pcscd, its configuration, our driver and vpcd."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

from bridge.errors import BridgeError
from bridge.pcsc import entries
from bridge.pcsc.daemon import find_pcscd
from bridge.system import reach
from bridge.system.chain_checks import PCSCD_TIMEOUT, Answers, check_chains
from bridge.system.configured import Entry, configured_readers
from bridge.system.finding import Finding, Level
from bridge.system.processes import processes
from bridge.wire.ports import is_ambiguous

_KEEP_PCSCD_RUNNING = (
    "Use `ifdbridge install`. Or run `sudo systemctl edit pcscd`, enter the lines [Service], "
    "ExecStart= and ExecStart=/usr/sbin/pcscd --foreground, which lacks --auto-exit, and then "
    "`sudo systemctl add-wants multi-user.target pcscd; sudo systemctl restart pcscd`."
)


def check_pcscd() -> Iterator[Finding]:
    """Check pcscd, ifdbridge's IFD handler and each configured reader, and yield the results."""
    configured, unreadable = configured_readers()
    answers: Answers = {}
    try:
        program = find_pcscd()
    except BridgeError:
        yield Finding(Level.PROBLEM, "pcscd", "It is not installed", "sudo apt install pcscd")
    else:
        yield _version(program)
        yield from check_chains(configured, answers)
    if entries.DRIVER.is_file():
        yield Finding(Level.OK, "driver", f"Built: {entries.DRIVER}")
    else:
        fix = "sudo apt install gcc libpcsclite-dev, and install ifdbridge again."
        yield Finding(Level.WARNING, "driver", "It is not built, so only vpcd can be used", fix)
    for path in unreadable:
        yield Finding(Level.UNKNOWN, "entry", f"You may not read {path}", "Run this with sudo.")
    for entry in configured:
        yield from _check_files(entry, entry in answers)
        yield from check_entry(entry)


def _version(program: str) -> Finding:
    try:
        about = subprocess.check_output([program, "--version"], text=True, timeout=PCSCD_TIMEOUT)
    except (OSError, subprocess.SubprocessError):
        return Finding(
            Level.PROBLEM, "pcscd", f"{program} does not run", "sudo apt reinstall pcscd"
        )
    return Finding(Level.OK, "pcscd", about.partition("\n")[0].rstrip("."))


def _check_files(entry: Entry, works: bool) -> Iterator[Finding]:
    """Yield an error for `ifdbridge doctor` if reader.conf names a file that pcscd cannot reach.

    If the reader `works` now, a file that exists but is out of reach gives only a warning, that it
    would stop a newer pcscd.
    """
    # pcscd looks for a DEVICENAME on the disk too, unless it has a colon.
    device = [entry.device] if entry.device and ":" not in entry.device else []
    for needed in (entry.library, *device):
        if not needed or _is_missing(Path(needed)):
            text = f"{entry} lacks {needed or 'a LIBPATH'}, which stops every reader"
            yield Finding(Level.PROBLEM, "entry", text, "Remove the entry, or install it again.")
            return
    level, when = (Level.WARNING, "a newer pcscd") if works else (Level.PROBLEM, "pcscd")
    if cause := reach.hindrance(Path(entry.library)):
        fix = "Copy the library to /usr/local/lib and change LIBPATH, or use `ifdbridge install`."
        yield Finding(level, "entry", f"{entry} stops {when}: {cause}", fix)
    if entry.socket and (cause := reach.hindrance(entry.socket)):
        fix = "Put the socket under /run, or use `ifdbridge install`."
        yield Finding(level, "entry", f"{entry} is out of the reach of {when}: {cause}", fix)


def check_entry(entry: Entry) -> Iterator[Finding]:
    """Check one reader's settings in pcscd's reader.conf, and yield a message for each fault.

    This does not call pcscd.
    """
    if not entry.name.isascii():
        text = f"{entry} is not in ASCII, so pyscard cannot use it"
        yield Finding(Level.PROBLEM, "entry", text, "Uninstall it, and give it another name.")
    if entry.record and is_ambiguous(entry.record.port):
        text = f"{entry} goes by a serial number that two adapters have"
        fix = f"Name its own adapter: {entry.record.command('DEV')}"
        yield Finding(Level.PROBLEM, "entry", text, fix)
    if entry.is_vpcd and entry.device.startswith("/dev/null:"):
        text = f"{entry} listens on every network interface, without authentication"
        fix = "Firewall its port and the next; or use `ifdbridge install`, and remove this entry."
        yield Finding(Level.WARNING, "vpcd", text, fix)
    if entry.is_vpcd and _pcscd_exits_when_idle():
        text = "pcscd leaves when idle, and the first program after that finds no card over vpcd"
        yield Finding(Level.WARNING, "vpcd", text, _KEEP_PCSCD_RUNNING)
    if entry.socket and _is_missing(entry.socket):
        start = f"sudo systemctl restart {entry.path.name}; if it fails, {entry.log_advice}."
        fix = start if entry.record else f"Start `ifdbridge serve --socket {entry.socket}`."
        yield Finding(Level.PROBLEM, "driver", f"{entry} has no bridge at {entry.socket}", fix)


def _pcscd_exits_when_idle() -> bool:
    """Return whether a running pcscd was started with --auto-exit, and so exits when idle.

    The diagnosis has just called pcscd, so even such a pcscd is running at this moment.
    """
    daemons = (each for each in processes() if each.name == "pcscd")
    return any({"--auto-exit", "-x"} & set(each.arguments) for each in daemons)


def _is_missing(path: Path) -> bool:
    """Return whether a path does not exist. One that the user may not see counts as existing."""
    try:
        path.stat()
    except OSError as error:
        return not isinstance(error, PermissionError)
    return False
