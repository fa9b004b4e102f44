import json

import pytest

from bridge.cli.main import run
from bridge.sim.catalog import make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from bridge.wire import ports


@pytest.fixture
def adapter(tmp_path, monkeypatch):
    """The only port of a machine, with its name under by-id."""
    monkeypatch.setattr(ports, "BY_ID", tmp_path)
    monkeypatch.setattr(ports.list_ports, "comports", list)
    with Terminal(Line(make_module("pn532")), tmp_path / "usb-FTDI_A1-if00") as terminal:
        yield terminal


def listing(capsys, *options):
    run(["probe", "--json", *options])
    return json.loads(capsys.readouterr().out)["ports"]


def test_ports_are_listed_by_their_stable_names_and_get_no_frame(adapter, capsys):
    (row,) = listing(capsys)
    assert (row["port"], row["device"][:9]) == (adapter.path, "/dev/pts/")
    assert (ports.stable_name(row["device"]), adapter.line.faults.frames) == (adapter.path, 0)


def test_a_scan_asks_them(adapter, capsys):
    assert listing(capsys, "--scan")[0]["module"] == "pn532"
    assert "PN532" in listing(capsys, "--scan", "--module", "yw204")[0]["error"]
