"""The file that keeps a failed baud rate, when it is damaged or cannot be written."""

import resource
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from bridge.modules.connecting.line_memory import LineMemory
from bridge.sim.faults import Faults
from tests.damage import DAMAGES, holding, without_privileges
from tests.rig import VirtualRig

VALUES = ["1e999", "NaN", "-1", "0", "true", "null", '"9600"', "[1]", "2.5", "9" * 30, "9" * 5000]
CONTENTS = {
    **DAMAGES,
    "bare-number": holding(b"1e999"),
    "list": holding(b"[230400]"),
    "cut-short": holding(b'{"format": 1, "highest_baud": 23'),
    **{
        value[:40]: holding(f'{{"highest_baud": {value}, "spi_clock": {value}}}'.encode())
        for value in VALUES
    },
}


@contextmanager
def full_disk():
    """Files can still be made and `os.access` says yes, but no byte can be written."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def file_of(port):
    path = Path(str(LineMemory(port, "")))
    path.parent.mkdir(exist_ok=True)
    return path


def on_a_line_that_dies_at_460800():
    faults = Faults()
    faults.dead_above = 230400
    return VirtualRig("pn532/classic1k", faults=faults, connected=False)


def test_on_a_full_disk_it_takes_no_risk_and_leaves_no_file(state_folder, caplog):
    rig = on_a_line_that_dies_at_460800()
    with full_disk():
        rig.station.connect()
    rig.await_card()
    rig.login(4)
    assert (rig.module.baud, list(state_folder.glob("*/*"))) == (115200, [])
    assert "not going above 115200" in caplog.text


@pytest.mark.parametrize("obstacle", ["a folder for the file", "a file for the folder"])
def test_with_nowhere_to_keep_a_failure_it_takes_no_risk(state_folder, obstacle):
    if obstacle == "a folder for the file":
        state_folder.mkdir()
        file_of("virtual").mkdir()
    else:
        state_folder.touch()
    assert on_a_line_that_dies_at_460800().station.connect().baud == 115200


def test_a_write_that_fails_leaves_the_old_file_whole(state_folder):
    memory = LineMemory("virtual", "highest_baud")
    assert memory.keep(230400)
    with full_disk():
        is_kept = memory.keep(115200)
    assert (is_kept, memory.recall(), len(list(state_folder.glob("*/*")))) == (False, 230400, 1)


def test_a_sound_line_leaves_no_file(state_folder):
    assert (VirtualRig("pn532").module.baud, list(state_folder.glob("*/*"))) == (460800, [])


@pytest.mark.parametrize("damage", CONTENTS)
def test_a_damaged_file_is_ignored_with_a_warning(state_folder, damage, caplog):
    state_folder.mkdir()
    CONTENTS[damage](path := file_of("virtual"))
    assert VirtualRig("pn532").module.baud == (115200 if damage == "folder" else 460800)
    assert f"Ignoring {path}: " in caplog.text
    assert LineMemory("virtual", "spi_clock").recall() is None


def test_without_permission_nothing_is_recalled_or_risked(monkeypatch, caplog):
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("STATE_DIRECTORY", folder)
        memory = LineMemory("virtual", "highest_baud")
        memory.keep(230400)
        Path(folder).chmod(0)
        with without_privileges():
            assert (memory.recall(), memory.can_keep()) == (None, False)
    assert "Permission denied" in caplog.text


def test_a_port_whose_name_is_not_utf_8_has_a_memory_too():
    memory = LineMemory("/dev/\udcff", "highest_baud")
    assert (memory.keep(230400), memory.recall()) == (True, 230400)
