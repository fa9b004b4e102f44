import json
import os
import shutil
import signal
import subprocess
import threading

import pytest
from smartcard import scard

from bridge.cli.main import run
from bridge.clock import SystemClock
from bridge.modules.wiring import Wiring
from bridge.pcsc import entries
from bridge.pcsc.ifdhandler.listener import Listener
from bridge.pcsc.ifdhandler.server import DriverServer
from bridge.service import Service
from bridge.station import Station
from bridge.system import bus_checks, chain_checks, pcscd_checks, port_checks, processes
from bridge.system.finding import Level
from ifd.settings import Settings
from tests.cards import direct
from tests.e2e.stack import IFDBRIDGE, eventually, run_cli


@pytest.fixture
def bridge(driver_stack, tmp_path, monkeypatch):
    """Not started. Its pcscd is the one that this process's children reach."""
    bridge = driver_stack.add("m102")
    bridge.place("classic1k")
    driver_stack.start_pcscd()
    monkeypatch.setattr(entries, "FOLDER", tmp_path / "reader.conf.d")
    entries.FOLDER.mkdir()
    (entries.FOLDER / "door").write_text(bridge.entry)
    return bridge


def port_findings(port):
    return list(port_checks.check_ports(Wiring(str(port)), Settings()))


def test_a_report_names_everything_but_the_uid(bridge):
    report = run_cli("doctor", "--port", bridge.port).stdout
    for fact in (
        "ifdbridge 0.",
        "M102GPC",
        "19200",
        "classic1k",
        "pcsc-lite",
        bridge.reader,
        "Built",
    ):
        assert fact in report
    assert "420BC208" not in report.replace(" ", "")


def test_a_missing_port_is_a_problem_with_a_fix(bridge):
    done = run_cli("doctor", "--port", "/dev/ttyNone")
    assert (done.returncode, done.stderr) == (1, "")
    assert "No such file or directory\n                 Fix: Plug" in done.stdout


@pytest.mark.parametrize(
    ("rival", "fix"),
    [("ModemManager", "disable"), ("brltty", "remove"), ("agetty", "serial-getty")],
)
def test_a_port_that_another_program_holds_is_left_alone(bridge, tmp_path, rival, fix):
    program = shutil.copy(shutil.which("sleep"), tmp_path / rival)
    with bridge.port.open("rb", 0) as port, subprocess.Popen([program, "60"], stdin=port) as holder:
        findings = port_findings(bridge.port)
        holder.kill()
    assert [each for each in findings if f"held by {rival}" in each.text and fix in each.fix]
    assert bridge.line.faults.frames == 0


def test_a_running_bridge_is_no_problem(bridge):
    bridge.start()
    bridge.await_ready()
    (finding,) = port_findings(bridge.port)
    assert (finding.level, "served by a bridge" in finding.text) == (Level.OK, True)
    (entries.FOLDER / "door").unlink()
    assert "pcscd has no entry" in port_findings(bridge.port)[0].text


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can be other users")
def test_another_user_is_not_told_to_stop_the_bridge(bridge):
    bridge.start()
    bridge.await_ready()
    drop = ["setpriv", "--reuid=61000", "--regid=61000", "--clear-groups"]
    drop += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    done = subprocess.run(
        [*drop, *IFDBRIDGE, "doctor", "--port", bridge.port], capture_output=True, text=True
    )
    assert "served by a bridge" in done.stdout
    assert "denied" not in done.stdout
    assert "stop" not in done.stdout.lower()


def chain():
    """What is said of the way from pcscd to the card."""
    apart = ("entry", "driver", "bridge")
    found = [each for each in pcscd_checks.check_pcscd() if each.topic not in apart]
    assert all(each.fix for each in found if each.level is not Level.OK)
    return [f"{each.level} {each.topic}: {each.text}" for each in found[2:]]


def test_the_chain_is_followed_to_the_card_without_disturbing_it(bridge):
    bridge.start()
    card = bridge.connect()
    card.login(4)
    assert chain() == [
        "ok reader: pcscd reaches the bridge of 'reader0' and its M102GPC",
        "ok card: The bridge of 'reader0' sees one, and pcscd shows it",
    ]
    card.expect("FF B0 00 04 02", "00 00 90 00")
    bridge.remove()
    bridge.wait_for(present=False)
    assert chain()[-1] == "warning card: There is none on 'reader0'"
    bridge.terminal.unplug()
    eventually(lambda: "Lost" in bridge.log)
    assert chain() == ["PROBLEM module: The bridge of 'reader0' has no module"]


@pytest.fixture
def monitor(capsys, monkeypatch):
    """Gives the exit status of `doctor --json`, and what it says of the one reader."""
    monkeypatch.setattr(chain_checks, "_SETTLING_TIME", 0)

    def ask():
        status = run(["doctor", "--json"])
        report = json.loads(capsys.readouterr().out)
        assert report.keys() == {"format", "readers"} and report["format"] == 1
        return status, *report["readers"]

    return ask


def test_a_monitor_learns_whether_the_reader_can_see(bridge, monitor):
    def verdict():
        status, reader = monitor()
        return status, reader["state"], reader["link_drops"]

    assert verdict() == (1, "unreachable", None)
    bridge.start()
    bridge.wait_for(present=True)
    status, reader = monitor()
    assert (status, reader.pop("seconds_since_answer") >= 0) == (0, True)
    assert reader.pop("lost_frames") >= 0
    counts = {"taps": 1, "link_drops": 0, "writes_in_doubt": 0}
    assert reader == {"name": "reader0", "state": "card", "cause": "", **counts}
    bridge.remove()
    bridge.wait_for(present=False)
    assert verdict() == (0, "ready", 0)
    bridge.direct().control(3500, direct("D4 32 01 00"))
    assert verdict() == (1, "blind", 0)
    assert chain() == [
        "PROBLEM reader: 'reader0' can see no card: a program has switched the field off"
    ]
    bridge.direct().control(3500, direct("D4 32 01 01"))
    bridge.terminal.unplug()
    eventually(lambda: "Lost" in bridge.log)
    assert verdict() == (1, "no-module", 1)
    (entries.FOLDER / "door").unlink()
    assert monitor() == (1,)


def test_a_card_that_stays_announced_for_a_program_is_no_problem(bridge, monitor):
    bridge.options += ["--as", "acr122u"]
    bridge.start()
    card = bridge.connect()
    card.send(bytes.fromhex("FF 00 51 7F 00"))
    card.send(direct("D4 4A 01 00"))
    bridge.remove()
    card.send(direct("D4 32 05 00 00 01"))
    card.send(direct("D4 4A 01 00"))
    eventually(lambda: monitor()[1]["state"] != "card")
    status, reader = monitor()
    assert (status, reader["cause"]) == (0, "a program asks for each card itself")


def test_a_bridge_that_does_not_say_how_it_is(bridge, monitor):
    """As one from an earlier release, it does not know the attribute."""
    station = Station(Wiring(str(bridge.port), "m102"), Settings(), SystemClock())
    listener = Listener(bridge.socket, bridge.stack.pcscd.uid)
    service = Service(station, [DriverServer(listener, station.reader, station.clock)])
    (serving := threading.Thread(target=service.run)).start()
    try:
        bridge.wait_for(present=True)
        status, reader = monitor()
        assert (status, reader["state"], reader["taps"]) == (3, "unknown", None)
        assert [line[:2] for line in chain()] == ["ok", "ok"]
        bridge.terminal.unplug()
        bridge.wait_for(present=False)
        status, reader = monitor()
        assert (status, reader["state"]) == (1, "no-module")
    finally:
        service.stop()
        serving.join()


def test_a_bridge_that_does_not_admit_pcscd(bridge):
    if os.geteuid() != 0:
        pytest.skip("pcscd is the bridge's own user")
    bridge.options[-1] = "61000"
    bridge.start()
    bridge.await_ready()
    assert chain()[0].startswith("PROBLEM reader: pcscd cannot reach the bridge")


def test_a_reader_in_exclusive_use_is_asked_over_its_socket(bridge, monitor):
    bridge.start()
    bridge.wait_for(present=True)
    context = bridge.stack.client.context
    scard.SCardConnect(context, bridge.reader, scard.SCARD_SHARE_EXCLUSIVE, scard.SCARD_PROTOCOL_T1)
    assert chain() == ["unknown reader: 'reader0' is in a program's exclusive use"]
    status, reader = monitor()
    assert (status, reader["state"], reader["taps"]) == (0, "card", 1)


def test_an_entry_that_pcscd_has_not_loaded(bridge):
    (entries.FOLDER / "door").write_text(bridge.entry.replace('"reader0"', '"new"'))
    assert chain()[0].startswith("PROBLEM reader: pcscd does not list 'new'")


def test_a_pcscd_that_hangs(bridge, monkeypatch):
    monkeypatch.setattr(chain_checks, "PCSCD_TIMEOUT", 0.5)
    bridge.stack.pcscd.process.send_signal(signal.SIGSTOP)
    try:
        findings = list(pcscd_checks.check_pcscd())
    finally:
        bridge.stack.pcscd.process.send_signal(signal.SIGCONT)
    assert (findings[1].level, findings[1].text) == (Level.PROBLEM, "It does not answer")


def test_a_name_beyond_ascii_from_an_earlier_installation(bridge):
    bridge.stack.stop_pcscd()
    bridge.entry, bridge.name = bridge.entry.replace('"reader0"', '"Tür"'), "Tür"
    (entries.FOLDER / "door").write_text(bridge.entry)
    bridge.stack.start()
    bridge.await_ready()
    problems = [each.text for each in pcscd_checks.check_pcscd() if each.level is Level.PROBLEM]
    assert [text for text in problems if "'Tür'" in text and "not in ASCII" in text]


def test_vpcd_under_a_pcscd_that_leaves_when_idle(bridge, tmp_path, monkeypatch):
    (entries.FOLDER / "door").write_text(entries.vpcd_entry("Virtual PCD", 35963))
    monkeypatch.setattr(processes, "PROC", tmp_path)
    (tmp_path / "7").mkdir()
    (tmp_path / "7/comm").write_text("pcscd\n")
    (tmp_path / "7/cmdline").write_text("/usr/sbin/pcscd\0--foreground\0--auto-exit\0")
    assert "systemctl edit pcscd" in list(pcscd_checks.check_pcscd())[-1].fix


def test_a_serial_console(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "PROC", tmp_path)
    (tmp_path / "consoles").write_text("tty0 -WU (EC p) 4:7\nnull -W- (E  p) 1:3\n")
    assert "console=null" in port_findings("/dev/null")[0].fix


def test_entries(bridge, tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "FOLDER", tmp_path)
    (tmp_path / "a").write_text('#LIBPATH /x\nFRIENDLYNAME "old"\nLIBPATH /gone.so\n')
    (tmp_path / "b").write_text(entries.vpcd_entry("Virtual PCD", 35963) + bridge.entry)
    findings = list(pcscd_checks.check_pcscd())
    broken, vpcd, ours, hidden = (
        next(each for each in findings if words in each.text)
        for words in ("stops every reader", "listens", "has no bridge", "is under /tmp")
    )
    assert hidden.level is Level.PROBLEM
    assert (broken.level, "/gone.so" in broken.text) == (Level.PROBLEM, True)
    assert (vpcd.level, "every network interface" in vpcd.text) == (Level.WARNING, True)
    assert (ours.level, "no bridge" in ours.text) == (Level.PROBLEM, True)
    assert all(finding.fix for finding in (broken, vpcd, ours))


@pytest.mark.parametrize(("node", "switch"), [("i2c-7", "do_i2c"), ("spidev7.0", "do_spi")])
def test_a_bus_that_is_switched_off(node, switch):
    (finding,) = port_findings(f"/dev/{node}")
    assert (finding.level, switch in finding.fix) == (Level.PROBLEM, True)


@pytest.mark.parametrize("node", ["i2c-7", "spidev7.0"])
def test_a_user_outside_the_buss_group(tmp_path, monkeypatch, node):
    (tmp_path / node).touch(0o600)
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root has access to anything.
    assert f"the group {node[:3]}" in port_findings(tmp_path / node)[0].fix


@pytest.mark.parametrize(
    ("controller", "hertz", "warned"),
    [("bcm2835 (i2c@7e804000)", 100_000, True), ("bcm2835", 10_000, False), ("i2c-gpio", 0, False)],
)
def test_clock_stretching(tmp_path, monkeypatch, controller, hertz, warned):
    monkeypatch.setattr(bus_checks, "I2C_ADAPTERS", tmp_path)
    (tmp_path / "i2c-7/device/of_node").mkdir(parents=True)
    (tmp_path / "i2c-7/name").write_text(controller)
    (tmp_path / "i2c-7/device/of_node/clock-frequency").write_bytes(hertz.to_bytes(4))
    assert ("clock stretching" in port_findings("/dev/i2c-7")[0].text) == warned
