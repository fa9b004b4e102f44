import shlex
import subprocess
from pathlib import Path

import pytest

from bridge.cli.main import app
from bridge.errors import BridgeError
from bridge.modules import ports
from bridge.system import installation, reach
from tests.e2e.stack import IFDBRIDGE

PROGRAM = ["--program", "/usr/bin/env"]
UNIT = "etc/systemd/system/ifdbridge-acr122-door.service"
ENTRY = "etc/reader.conf.d/ifdbridge-acr122-door"


def cli(command, root, *arguments, name="ACR122 door"):
    extra = PROGRAM if command == "install" and "--program" not in arguments else []
    words = [command, "--root", root, "--name", name, *arguments, *extra]
    app(list(map(str, words)), standalone_mode=False)


def tree(root):
    return {path: path.read_bytes() if path.is_file() else None for path in root.rglob("*")}


@pytest.mark.parametrize(
    "port", ["/dev/ttyUSB9", "/dev/serial/by-id/usb-1$ 0%", "socket://127.0.0.1:2000"]
)
def test_systemd_passes_the_unit(tmp_path, port):
    cli("install", tmp_path, "--port", port, "--poll", "a, b")
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / UNIT], capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
    rating = ["systemd-analyze", "security", "--offline=yes", "--threshold=25", tmp_path / UNIT]
    assert subprocess.run(rating, capture_output=True).returncode == 0


def test_pcscd_loads_the_entry_and_the_units_command_serves_it(driver_stack):
    bridge, root = driver_stack.add("m102", variant={"sam": "new"}), driver_stack.folder
    cli("install", root, "--port", bridge.port, "--sam")
    # What would be / on the target is `root` here.
    bridge.entry = (
        (root / ENTRY).read_text().replace(":/run", f":{root}/run").replace(" /usr", f" {root}/usr")
    )
    start = next(line for line in (root / UNIT).read_text().splitlines() if "ExecStart" in line)
    arguments = shlex.split(start.replace(" /run", f" {root}/run"))[1:]
    bridge.name = "ACR122 door"
    bridge.place("classic1k")
    driver_stack.start_pcscd()
    user = ["--socket-user", str(driver_stack.pcscd.uid)]
    bridge.process = subprocess.Popen([*IFDBRIDGE, *arguments, *user])
    bridge.connect().login(4)
    assert driver_stack.client.readers() == ["ACR122 door 00 00", "ACR122 door 00 01"]


def test_it_can_be_repeated_and_undone_exactly(tmp_path):
    (tmp_path / "etc/reader.conf.d").mkdir(parents=True)
    before = tree(tmp_path)
    cli("install", tmp_path, "--port", "/dev/ttyUSB8", "--dry-run")
    assert tree(tmp_path) == before
    cli("install", tmp_path, "--port", "/dev/ttyUSB8")
    once = tree(tmp_path)
    cli("install", tmp_path, "--port", "/dev/ttyUSB8")
    cli("uninstall", tmp_path, "--dry-run")
    assert tree(tmp_path) == once
    for names in (["till", "ACR122 door"], ["ACR122 door", "till"]):
        cli("install", tmp_path, "--port", "/dev/ttyUSB8")
        cli("install", tmp_path, "--port", "/dev/ttyUSB9", name="till")
        for name in names:
            cli("uninstall", tmp_path, name=name)
        assert tree(tmp_path) == before


def test_the_stable_name_is_preferred(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "STABLE_FOLDERS", (tmp_path,))
    (tmp_path / "usb-FTDI_A1").symlink_to("/dev/null")
    cli("install", tmp_path / "root", "--port", "/dev/null")
    assert f"--port {tmp_path}/usb-FTDI_A1 " in (tmp_path / "root" / UNIT).read_text()


@pytest.mark.parametrize(
    ("command", "name", "arguments", "cause"),
    [
        ("install", "new", "--port /dev/ttyUSB8", "'ACR122 door' has /dev/ttyUSB8"),
        ("install", "acr122-door", "--port /dev/x", "belongs to the reader"),
        ("install", "theirs", "--port /dev/x", "not written by ifdbridge"),
        ("install", "new", "--port /dev/x --program /home/a/bin/ifdbridge", "cannot see"),
        ("install", "new", "--port /dev/x --program /etc/passwd", "closed to other users"),
        ("install", "new", "--port /dev/x --program /opt/nothing/here", "No such file"),
        ("install", "new", "--port /etc/passwd", "not a serial port"),
        ("install", "new", "--port /dev/x --module pn532 --sam", "no SAM slot"),
        ("install", "new", "--port /dev/x --poll q", "--poll takes"),
        ("install", "new", "--port '/dev/x\nUser=root'", "control character"),
        ("install", 'a"b', "--port /dev/x", "cannot name a reader"),
        ("install", "../..", "--port /dev/x", "needs a letter"),
        ("uninstall", "theirs", "", "not written by ifdbridge"),
        ("uninstall", "new", "", "There is: 'ACR122 door'"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, command, name, arguments, cause):
    cli("install", tmp_path, "--port", "/dev/ttyUSB8")
    (tmp_path / "etc/reader.conf.d/ifdbridge-theirs").write_text("# by hand\n")
    before = tree(tmp_path)
    with pytest.raises(BridgeError, match=cause):
        cli(command, tmp_path, *shlex.split(arguments), name=name)
    assert tree(tmp_path) == before


def test_a_failure_half_way_leaves_nothing(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/reader.conf.d").write_text("in the way")
    before = tree(tmp_path)
    with pytest.raises(BridgeError, match="Not a directory"):
        cli("install", tmp_path, "--port", "/dev/ttyUSB8")
    assert tree(tmp_path) == before


def test_on_this_system_a_python_in_a_home_is_refused(monkeypatch):
    monkeypatch.setattr(reach, "own_program", lambda: Path("/usr/bin/env"))
    monkeypatch.setattr(reach, "own_parts", lambda: [Path("/home/a/.pyenv/bin/python")])
    with pytest.raises(BridgeError, match="is under /home"):
        installation.Installation("x", Path("/"), True, print).install("/dev/x", [], False, None)


def test_a_dry_run_names_what_systemd_would_be_told(capsys):
    cli("install", "/", "--port", "/dev/ttyUSB8", "--dry-run")
    assert capsys.readouterr().out.splitlines()[-3:] == [
        "Would run systemctl daemon-reload",
        "Would run systemctl restart ifdbridge-acr122-door.service",
        "Would run systemctl try-restart pcscd.service",
    ]
