"""The bridge as a user of its own, as in its service, and pcscd as each user that it may be."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from bridge.pcsc import entries
from bridge.pcsc.daemon import find_pcscd
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from tests.e2e.stack import IFDBRIDGE, eventually

PCSCD, BRIDGE, STRANGER = 61010, 61011, 61012
PROGRAM = """
from bridge.pcsc.client import Client
client = Client()
client.wait_for("door 00 00", timeout=10)
print(client.connect("door 00 00").transmit(bytes.fromhex("FF CA 00 00 00")).hex())
"""


def as_user(uid):
    return ["setpriv", f"--reuid={uid}", f"--regid={uid}", "--clear-groups"]


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Machine:
    """Has a /run/pcscd and an /etc/passwd of its own, each in a mount namespace."""

    def __init__(self, folder, stack):
        self.folder, self.socket = folder, folder / "bridge/deep/socket"
        self.passwd = Path(shutil.copy("/etc/passwd", folder))
        users = self.passwd.read_text().splitlines(keepends=True)
        self.passwd.write_text("".join(each for each in users if not each.startswith("pcscd:")))
        for name in ("bridge", "conf"):
            (folder / name).mkdir()
        os.chown(folder / "bridge", BRIDGE, BRIDGE)
        library = Path(shutil.copy(entries.DRIVER, folder))
        (folder / "conf/door").write_text(entries.driver_entry("door", self.socket, library))
        module = make_module("m102")
        module.place(make_card("classic1k"))
        port = stack.enter_context(Terminal(Line(module))).path
        os.chown(port, BRIDGE, BRIDGE)
        # The one right that it keeps is to read this checkout and its Python.
        user = [*as_user(BRIDGE), "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        serve = [*IFDBRIDGE, "serve", "--module", "m102", "--port", port, "--socket", self.socket]
        command = self._with_mounted(self.passwd, "/etc/passwd", *user, *serve)
        stack.enter_context(running(*command, umask=0o077))
        eventually(self.socket.exists)

    def uid_read_through(self, user, owner=0):
        run = Path(tempfile.mkdtemp(dir=self.folder))
        os.chown(run, owner, owner)
        run.chmod(0o755)
        pcscd = [find_pcscd(), "--foreground", "--config", self.folder / "conf"]
        if b"polkit" in subprocess.check_output([pcscd[0], "--help"]):
            pcscd.append("--disable-polkit")
        environment = {"PCSCLITE_CSOCK_NAME": str(run / "pcscd/pcscd.comm")}
        with running(*self._with_mounted(run, "/run", *user, *pcscd)):
            eventually((run / "pcscd/pcscd.comm").exists)
            command = [sys.executable, "-c", PROGRAM]
            return subprocess.check_output(command, env=os.environ | environment, text=True).strip()

    def _with_mounted(self, source, target, *command):
        script = 'mount -n --bind "$1" "$2" && shift 2 && exec "$@"'
        return ["unshare", "--mount", "sh", "-c", script, "sh", source, target, *command]


@pytest.fixture
def machine():
    if os.geteuid() != 0 or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("it takes root, and mount namespaces")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        Path(folder).chmod(0o755)
        yield Machine(Path(folder), stack)


def test_pcscd_changes_its_user_under_a_running_bridge(machine):
    uid = "420bc2089000"
    assert machine.uid_read_through([]) == uid
    assert machine.uid_read_through(["setpriv", "--bounding-set=-all", "--inh-caps=-all"]) == uid
    with machine.passwd.open("a") as passwd:
        passwd.write(f"pcscd:x:{PCSCD}:{PCSCD}::/:/usr/sbin/nologin\n")
    assert machine.uid_read_through(as_user(PCSCD), PCSCD) == uid

    # WATCH, which the bridge would answer with the card.
    script = """socket(S, 1, 1, 0); connect(S, pack("S Z*", 1, $ARGV[0])) or exit;
        syswrite(S, "\\1\\1" . "\\0" x 13); sysread(S, $_, 99); print length"""
    command = ["perl", "-e", script, machine.socket]
    assert int(subprocess.check_output([*as_user(PCSCD), *command])) > 0
    assert int(subprocess.check_output([*as_user(STRANGER), *command]) or 0) == 0
