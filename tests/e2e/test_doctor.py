import shutil
import subprocess

import pytest

from bridge.modules.search import Wiring
from bridge.pcsc import entries
from bridge.system import pcscd_checks, port_checks
from bridge.system.finding import Level
from ifd.settings import Settings
from tests.e2e.stack import run_cli


@pytest.fixture
def bridge(driver_stack):
    """Not started. Its pcscd is the one that this process's children reach."""
    bridge = driver_stack.add("m102")
    bridge.place("classic1k")
    driver_stack.start_pcscd()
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
    assert "served by a bridge" in port_findings(bridge.port)[-1].text


def test_a_serial_console(tmp_path, monkeypatch):
    monkeypatch.setattr(port_checks, "PROC", tmp_path)
    (tmp_path / "consoles").write_text("tty0 -WU (EC p) 4:7\nnull -W- (E  p) 1:3\n")
    assert "console=null" in port_findings("/dev/null")[0].fix


def test_entries(bridge, tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "FOLDER", tmp_path)
    (tmp_path / "a").write_text('#LIBPATH /x\nFRIENDLYNAME "old"\nLIBPATH /gone.so\n')
    (tmp_path / "b").write_text(entries.vpcd_entry("Virtual PCD", 35963) + bridge.entry)
    broken, vpcd, ours = list(pcscd_checks.check_pcscd())[-3:]
    assert (broken.level, "/gone.so" in broken.text) == (Level.PROBLEM, True)
    assert (vpcd.level, "every network interface" in vpcd.text) == (Level.WARNING, True)
    assert (ours.level, "no bridge" in ours.text) == (Level.PROBLEM, True)
    assert all(finding.fix for finding in (broken, vpcd, ours))
