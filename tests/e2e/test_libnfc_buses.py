"""libnfc, written against real chips, reads the simulated PN532 over I2C and SPI."""

import os
import random
import subprocess

import pytest

from bridge.clock import SystemClock
from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from tests.device_node import DeviceNodes


# libnfc gives up at a refused read, and its pause between transactions is not certain.
@pytest.mark.parametrize(
    ("bus", "path", "variant"),
    [
        ("i2c", "/dev/i2c-1", {"hertz": 400_000, "rests_often": False}),
        ("spi", "/dev/spidev0.0", {}),
    ],
)
def test_nfc_mfclassic_reads_every_block(bus, path, variant, tmp_path):
    module, card, dump = make_module("pn532"), make_card("classic1k"), tmp_path / "dump"
    dice = random.Random(0)
    for block in range(1, 64):
        if block % 4 != 3:
            card.memory[16 * block : 16 * block + 16] = dice.randbytes(16)
    module.place(card)
    settings = {"LIBNFC_DEVICE": f"pn532_{bus}:{path}", "LIBNFC_AUTO_SCAN": "false"}
    with DeviceNodes({path: connect(Line(module), bus, SystemClock(), **variant)}) as nodes:
        result = subprocess.run(
            [*nodes.prefix, "nfc-mfclassic", "r", "a", "u", dump],
            env=os.environ | nodes.environment | settings,
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert result.returncode == 0, result.stdout + result.stderr
    # The tool leaves key B out.
    expected = bytearray(card.memory)
    for end in range(64, 1025, 64):
        expected[end - 6 : end] = bytes(6)
    assert dump.read_bytes() == expected
