"""A private pcscd: no root, no system configuration, gone when done."""

import os
import pwd
import random
import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

from bridge.errors import BridgeError

SOCKET_VARIABLE = "PCSCLITE_CSOCK_NAME"
RUN_FOLDER = Path("/run/pcscd")

# As systemd does it: the socket is descriptor 3, and LISTEN_PID names pcscd itself.
_ACTIVATE = 'exec 3<&0 </dev/null; LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"'
_OWN_RUN = 'mount -n -t tmpfs none /run && exec "$@"'
_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_TRANSIENT_UIDS = range(61184, 65520)


def find_pcscd() -> str:
    path = os.pathsep.join([os.environ.get("PATH", ""), *_SYSTEM_FOLDERS])
    if found := shutil.which("pcscd", path=path):
        return found
    raise BridgeError("pcscd is not installed. Install it: sudo apt install pcscd")


class PrivatePcscd:
    """Lives in `folder`. Clients reach it with `socket_path` in SOCKET_VARIABLE."""

    def __init__(self, folder: Path) -> None:
        self.socket_path = folder / "pcscd.comm"
        self.log_path = folder / "pcscd.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._program = find_pcscd()
        self.folder = folder
        self.uid = _unprivileged_owner(folder)

    def start(self, entries: str, environment: dict[str, str] | None = None) -> None:
        """Clients may connect as soon as this returns; they are served once it is ready."""
        config = self.folder / "reader.conf.d"
        config.mkdir(exist_ok=True)
        (config / "ifdbridge").write_text(entries)
        for path in (config, config / "ifdbridge"):
            os.chown(path, self.uid, -1)
        self.socket_path.unlink(missing_ok=True)
        other_user = self.uid if self.uid != os.geteuid() else None
        with socket.socket(socket.AF_UNIX) as listener, self.log_path.open("wb") as log:
            listener.bind(str(self.socket_path))
            listener.listen(32)
            self.process = subprocess.Popen(
                self._command(config),
                stdin=listener.fileno(),
                stdout=log,
                stderr=log,
                # Where pcscd honours this, it leaves the USB readers to the system's daemon.
                env={"PCSCLITE_HP_DROPDIR": str(config), **(environment or {})},
                user=other_user,
                group=other_user,
                extra_groups=[] if other_user else None,
                start_new_session=True,
            )

    @property
    def complaint(self) -> str:
        """The first error in its log, but for the pid file that it is not meant to write."""
        lines = self.log_path.read_text(errors="replace").splitlines()
        return next((line for line in lines if "pcscd.pid" not in line), "")

    def stop(self) -> None:
        if self.process is not None:
            # It owns nothing outside the folder, and takes a second to leave if asked.
            self.process.kill()
            self.process.wait()
            self.process = None

    def _command(self, config: Path) -> list[str]:
        command = ["/bin/sh", "-c", _ACTIVATE, "sh", self._program, "-f", "--config", str(config)]
        usage = subprocess.run([self._program, "--help"], capture_output=True, check=False)
        if b"--disable-polkit" in usage.stdout:
            command.append("--disable-polkit")
        command = [*_run_folder_prefix(), *command]
        if setpriv := shutil.which("setpriv"):
            command = [setpriv, "--pdeathsig", "KILL", *command]
        return command


def _run_folder_prefix() -> list[str]:
    """pcscd uses nothing in RUN_FOLDER here, but quits if it can neither find nor make it.

    systemd makes it at boot. A container may lack it, and then pcscd gets a /run of its own.
    """
    with suppress(OSError):
        RUN_FOLDER.mkdir(mode=0o755, exist_ok=True)
        return []
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", _OWN_RUN, "sh"]
    with suppress(OSError, subprocess.CalledProcessError):
        subprocess.run([*prefix, "true"], capture_output=True, check=True)
        return prefix
    raise BridgeError(f"pcscd needs the folder {RUN_FOLDER}. Make it: sudo mkdir {RUN_FOLDER}")


def _unprivileged_owner(folder: Path) -> int:
    """As root, pcscd would overwrite the system daemon's pid file; so it gets a spare uid."""
    if os.geteuid() != 0:
        return os.geteuid()
    taken = {user.pw_uid for user in pwd.getpwall()}
    uid = random.choice([uid for uid in _TRANSIENT_UIDS if uid not in taken])
    try:
        os.chown(folder, uid, uid)
    except OSError:
        return 0  # A container that maps no other user has no system daemon either.
    return uid
