"""Drivers that work on real weak boards work, unchanged, on the simulated ones."""

import math
import os
import subprocess

import pytest

from bridge.sim.cards.type_a import State
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from tests.device_node import ModuleNode
from tests.e2e.libnfc import libnfc
from tests.e2e.mfrc522_host.running import read_classic


def dump_ultralight(node, dump, speed=""):
    """What `nfc-mfultralight` reads of a new tag, or None if it fails."""
    with node.lock:
        node.module.place(make_card("ultralight"))
    device = f"pn532_{node.kind}:{node.path}{speed}"
    result = subprocess.run(
        [*node.prefix, "nfc-mfultralight", "r", dump],
        env=os.environ | node.environment | {"LIBNFC_DEVICE": device, "LIBNFC_AUTO_SCAN": "false"},
        capture_output=True,
        timeout=60,
    )
    return dump.read_bytes() if result.returncode == 0 else None


@pytest.mark.parametrize(
    ("board", "speed", "works"),
    [
        ("long-wires", "", True),
        ("long-wires", ":2000000", False),
        ("very-long-wires", ":100000", True),
        ("very-long-wires", "", False),
    ],
)
def test_libnfc_reads_over_long_wires_at_a_clock_that_they_hold(board, speed, works, tmp_path):
    with ModuleNode("pn532", board=board) as node:
        data = dump_ultralight(node, tmp_path / "dump", speed)
    assert data == (make_card("ultralight").memory if works else None)


@pytest.mark.parametrize("board", ["touchy-i2c", "wedging-i2c"])
def test_libnfc_leaves_a_touchy_chip_its_pause(board, tmp_path):
    # libnfc subtracts only the nanoseconds, so it leaves a pause out if a second ends just then.
    for _ in range(3):
        with ModuleNode("pn532", board=board, hertz=400_000) as node:
            data = dump_ultralight(node, tmp_path / "dump")
        if not node.bus.hasty_transfers:
            break
    assert (data, node.bus.hasty_transfers) == (make_card("ultralight").memory, 0)


def test_libnfc_finds_a_smart_card_that_stays_selected(tmp_path):
    module, card, dump = (
        make_module("pn532", board="stays-selected"),
        make_card("fm1208"),
        tmp_path / "dump",
    )
    module.place(card)
    module.field.reset_time = math.inf  # It sits out libnfc's gap, however busy the machine is.
    honest, listings_while_selected = module.answer, []

    def answer_and_watch(frame):
        was_selected, answer = card.state is State.ACTIVE, honest(frame)
        if was_selected and answer and answer.search:
            listings_while_selected.append(answer.search)
        return answer

    module.answer = answer_and_watch
    with Terminal(Line(module)) as terminal:
        libnfc(terminal.path, "nfc-mfclassic", "r", "a", "u", dump)
    assert [bool(listing.found) for listing in listings_while_selected] == [True]
    assert dump.read_bytes()[:48] == card.memory[:48]


def rc522_with_a_classic(board):
    module = make_module("rc522", board=board)
    module.place(make_card("classic1k"))
    return Line(module)


@pytest.mark.parametrize(
    ("board", "hertz"),
    [
        ("long-wires", None),
        ("very-long-wires", 100_000),
        ("one-register", None),
        ("one-start", None),
    ],
)
def test_mfrc522_writes_and_reads(board, hertz):
    line = rc522_with_a_classic(board)
    _, memory = read_classic(line, write=(4, b"sixteen bytes..."), blocks=5, hertz=hertz)
    assert memory[:48] == line.module.card.memory[:48]
    assert memory[64:] == line.module.card.memory[64:80] == b"sixteen bytes..."


def test_mfrc522_finds_no_card_at_a_clock_that_the_wires_do_not_hold():
    with pytest.raises(AssertionError, match="the request failed"):
        read_classic(rc522_with_a_classic("very-long-wires"))
