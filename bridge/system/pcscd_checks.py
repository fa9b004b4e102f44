"""The diagnosis of pcscd, its entries, and the two ways into it."""

import os
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from smartcard import scard

from bridge.errors import BridgeError
from bridge.pcsc import entries
from bridge.pcsc.client import Client, PcscError
from bridge.pcsc.daemon import find_pcscd
from bridge.system.finding import Finding, Level

_PATIENCE = 8.0
_RESTART = "sudo systemctl restart pcscd.socket pcscd"


def check_pcscd() -> Iterator[Finding]:
    try:
        program = find_pcscd()
    except BridgeError:
        yield Finding(Level.PROBLEM, "pcscd", "It is not installed", "sudo apt install pcscd")
    else:
        about = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
        yield Finding(Level.OK, "pcscd", about.stdout.partition("\n")[0].rstrip("."))
        yield _readers()
    if entries.DRIVER.is_file():
        yield Finding(Level.OK, "driver", f"Built: {entries.DRIVER}")
    else:
        fix = "sudo apt install gcc libpcsclite-dev, and install ifdbridge again."
        yield Finding(Level.WARNING, "driver", "It is not built, so only vpcd can be used", fix)
    for path in sorted(entries.FOLDER.glob("[!.]*")):
        with suppress(OSError):
            for entry in entries.read_entries(path.read_text(errors="replace")):
                yield _check_entry(path, entry)


def _readers() -> Finding:
    fix = "`ifdbridge install` adds one. If it has, see `journalctl -u pcscd`."
    outcome = [Finding(Level.PROBLEM, "pcscd", "It does not answer", _RESTART)]

    def ask() -> None:
        try:
            with Client() as client:
                outcome.append(
                    Finding(Level.OK, "pcscd", f"Readers: {', '.join(client.readers())}")
                )
        except PcscError as error:
            running = error.code != scard.SCARD_E_NO_SERVICE
            text = f"No readers. {error}"
            outcome.append(Finding(Level.WARNING, "pcscd", text, fix if running else _RESTART))

    thread = threading.Thread(target=ask, daemon=True)  # libpcsclite has no time-out.
    thread.start()
    thread.join(_PATIENCE)
    return outcome[-1]


def _check_entry(path: Path, entry: dict[str, str]) -> Finding:
    library, device = entry.get("LIBPATH", ""), entry.get("DEVICENAME", ":")
    what = f"{entry.get('FRIENDLYNAME', '')!r} in {path}"
    for needed in [library] if ":" in device else [library, device]:
        if not (needed and os.path.exists(needed)):  # noqa: PTH110 (Path.exists may raise)
            text = f"{what} lacks {needed or 'a LIBPATH'}, which stops every reader"
            return Finding(Level.PROBLEM, "entry", text, "Remove the entry, or install it again.")
    if "libifdvpcd" in library and device.startswith("/dev/null:"):
        text = f"{what} listens on every network interface, without authentication"
        fix = "Firewall its port and the next; or use `ifdbridge install`, and remove this entry."
        return Finding(Level.WARNING, "vpcd", text, fix)
    if device.startswith("unix:"):
        socket = device.removeprefix("unix:").removeprefix("sam:")
        if not os.path.lexists(socket):
            fix = f"Start its bridge. If it was installed, see `journalctl -u {path.name}`."
            return Finding(Level.PROBLEM, "driver", f"{what} has no bridge at {socket}", fix)
    return Finding(Level.OK, "entry", what)
