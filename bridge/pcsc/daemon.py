"""A private pcscd: no root, no system configuration, gone when done."""

import fcntl
import os
import pwd
import random
import re
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from bridge.errors import BridgeError
from bridge.pcsc import waiting
from bridge.pcsc.entries import is_plain

T = TypeVar("T")

SOCKET_VARIABLE = "PCSCLITE_CSOCK_NAME"
RUN_FOLDER = Path("/run/pcscd")

_PID_FILE = RUN_FOLDER / "pcscd.pid"
_RUN_FILES = (_PID_FILE, RUN_FOLDER / "pcscd.comm")
# As systemd does it: the socket is descriptor 3, and LISTEN_PID names pcscd itself.
_ACTIVATE = 'exec 3<&0 </dev/null; LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"'
_OWN_RUN = 'mount -n -t tmpfs none /run && exec "$@"'
_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_TRANSIENT_UIDS = range(61184, 65520)
_FIRST_SPARE_DESCRIPTOR = 10
_LOG_PREFIX = re.compile(r"^\d+ (\[\d+\] )?\S+:\d+:\w+\(\) ")
_LAST_BREATH = 0.2


def find_pcscd() -> str:
    """The path of the program. Raises BridgeError if it is not installed."""
    path = os.pathsep.join([os.environ.get("PATH", ""), *_SYSTEM_FOLDERS])
    if found := shutil.which("pcscd", path=path):
        return found
    raise BridgeError("pcscd is not installed. Install it: sudo apt install pcscd")


class PrivatePcscd:
    """A pcscd with its files in `folder`. Clients put `socket_path` in SOCKET_VARIABLE."""

    def __init__(self, folder: Path) -> None:
        self.socket_path = folder / "pcscd.comm"
        self.log_path = folder / "pcscd.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._program = find_pcscd()
        self.folder = folder
        self.uid = _unprivileged_owner(folder)
        self._socket_mode = 0o600
        self._libraries: list[int] = []
        self._not_there_before: list[Path] = []

    def admit_any_user(self) -> None:
        """Admit any user who is told `socket_path`, which becomes a secret. Call before `start`."""
        self.folder.chmod(0o711)
        self.socket_path = self.folder / secrets.token_urlsafe(16)
        self._socket_mode = 0o666

    def loadable(self, library: Path) -> Path:
        """The path of `library` or of a copy, for this pcscd to load. Call before `start`."""
        if self.uid == os.geteuid() and is_plain(library) and _may_hold_code(library):
            return library
        if _may_hold_code(self.folder):
            copy = Path(shutil.copy(library, self.folder))
            copy.chmod(0o644)
            return copy
        with os.fdopen(os.memfd_create(library.name), "wb") as memory:
            memory.write(library.read_bytes())
            descriptor = fcntl.fcntl(memory, fcntl.F_DUPFD_CLOEXEC, _FIRST_SPARE_DESCRIPTOR)
        self._libraries.append(descriptor)
        return Path(f"/proc/self/fd/{descriptor}")

    def start(self, entries: str, environment: dict[str, str] | None = None) -> None:
        """Start it with this reader.conf. Clients may connect at once. Raises BridgeError."""
        config = self.folder / "reader.conf.d"
        config.mkdir(mode=0o700, exist_ok=True)
        (config / "ifdbridge").write_text(entries)
        for path in (config, config / "ifdbridge"):
            os.chown(path, self.uid, -1)
        command = self._command(config)
        self._not_there_before = [path for path in _RUN_FILES if not os.path.lexists(path)]
        self.log_path.touch(mode=0o600)
        self.socket_path.unlink(missing_ok=True)
        other_user = self.uid if self.uid != os.geteuid() else None
        with socket.socket(socket.AF_UNIX) as listener, self.log_path.open("wb") as log:
            # Everyone can read in /proc/net/unix the name that a socket was bound to.
            listener.bind(str(self.folder / "unnamed"))
            (self.folder / "unnamed").rename(self.socket_path).chmod(self._socket_mode)
            listener.listen(32)
            self.process = subprocess.Popen(
                command,
                stdin=listener.fileno(),
                stdout=log,
                stderr=log,
                pass_fds=self._libraries,
                # Where pcscd honours this, it leaves the USB readers to the system's daemon.
                env={"PCSCLITE_HP_DROPDIR": str(config), **(environment or {})},
                user=other_user,
                group=other_user,
                extra_groups=[] if other_user else None,
                start_new_session=True,
            )

    def ask(self, request: Callable[[], T]) -> T:
        """Make a client's call, with a time-out that libpcsclite lacks. Raises BridgeError."""
        try:
            return waiting.call(request)
        except waiting.Overdue:
            hint = "It hangs, or it was built without libsystemd."
            raise BridgeError(self.explain("does not answer", hint)) from None
        except BridgeError as error:
            self._await_exit()
            raise BridgeError(self.explain(self.ending or "failed", str(error))) from error

    def explain(self, what: str, detail: str = "") -> str:
        """A message that pcscd did `what`, with the first error in its log."""
        sentence = f"The private pcscd {what}. {detail}".strip()
        return f"{sentence}\npcscd: {self.complaint}" if self.complaint else sentence

    @property
    def ending(self) -> str:
        """How it has ended, if it has. It is not reaped, so its group's number stays ours."""
        if self.process is None or self.process.returncode is not None:
            return ""
        end = os.waitid(os.P_PID, self.process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if end is None:
            return ""
        how = "exited with status" if end.si_code == os.CLD_EXITED else "was killed by signal"
        return f"{how} {end.si_status}"

    @property
    def complaint(self) -> str:
        """The first error in its log, but for the pid file that it is not meant to write."""
        try:
            lines = self.log_path.read_text(errors="replace").splitlines()
        except OSError:
            return ""
        errors = (line for line in lines if line.strip() and "pcscd.pid" not in line)
        return _LOG_PREFIX.sub("", next(errors, ""))

    def stop(self) -> None:
        if self.process is not None:
            _kill(self.process)  # It takes a second to leave if asked.
            self._clear_run_folder(self.process.pid)
            self.process = None
        while self._libraries:
            os.close(self._libraries.pop())

    def _await_exit(self) -> None:
        """A process's sockets close a moment before it counts as ended."""
        deadline = time.monotonic() + _LAST_BREATH
        while not self.ending and time.monotonic() < deadline:
            time.sleep(0.01)

    def _clear_run_folder(self, pid: int) -> None:
        """Where it may write there, it leaves a pid file; without libsystemd, also a socket."""
        with suppress(OSError):
            if _PID_FILE.read_bytes().strip(b"\0\n") == b"%d" % pid:
                for path in self._not_there_before:
                    path.unlink(missing_ok=True)

    def _command(self, config: Path) -> list[str]:
        command = ["/bin/sh", "-c", _ACTIVATE, "sh", self._program, "-f", "--config", str(config)]
        if b"--disable-polkit" in _run([self._program, "--help"]).stdout:
            command.append("--disable-polkit")
        return _dying_with_us([*_run_folder_prefix(), *command])


def _may_hold_code(path: Path) -> bool:
    return not os.statvfs(path).f_flag & os.ST_NOEXEC


def _dying_with_us(command: list[str]) -> list[str]:
    setpriv = shutil.which("setpriv")
    return [setpriv, "--pdeathsig", "KILL", *command] if setpriv else command


def _run(command: list[str]) -> subprocess.CompletedProcess[bytes]:
    try:
        process = subprocess.Popen(
            _dying_with_us(command),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError as error:
        raise BridgeError(f"Cannot run {command[0]}: {error.strerror}.") from error
    try:
        output, _ = waiting.call(process.communicate)
    except waiting.Overdue:
        raise BridgeError(f"`{' '.join(command[:2])}` hangs. Install it again.") from None
    finally:
        _kill(process)
    return subprocess.CompletedProcess(command, process.returncode, output)


def _kill(process: subprocess.Popen[bytes]) -> None:
    """With its children, since the pcscd in PATH may be a script."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        with suppress(subprocess.TimeoutExpired):
            process.wait(waiting.PATIENCE)


def _run_folder_prefix() -> list[str]:
    """pcscd uses nothing in RUN_FOLDER here, but quits if it can neither find nor make it.

    systemd makes it at boot. A container may lack it, and then pcscd gets a /run of its own.
    """
    with suppress(OSError):
        RUN_FOLDER.mkdir(mode=0o755, exist_ok=True)
        return []
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", _OWN_RUN, "sh"]
    with suppress(BridgeError):
        if _run([*prefix, "true"]).returncode == 0:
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
