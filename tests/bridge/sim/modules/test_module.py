import random

import pytest

from bridge.sim.catalog import CARD_KINDS
from bridge.wire.message import Request

# The PN532 has no status for a bad command, and its own tests of the same.
ACTIVATION = {
    "yw204": ["01 00", "01 01", "05 41", "10 00"],
    "m102": ["05 00", "05 01", "46 52", "33", "46 52", "47 04"],
    "enetpad": ["D8", "D0"],
}


@pytest.mark.parametrize("name", ACTIVATION)
def test_unknown_commands_and_wrong_lengths_fail(connect, name):
    host = connect(name)
    host.fails("FF")
    host.fails(ACTIVATION[name][0] + "00")
    assert host.module.requests[0] == Request(0xFF)
    assert not host.module.field_on


@pytest.mark.parametrize("name", ACTIVATION)
@pytest.mark.parametrize("kind", CARD_KINDS)
def test_any_data_gets_an_answer(connect, name, kind):
    host, dice = connect(name, kind), random.Random(0)
    for code, command in host.module.commands.items():
        for size in [size for size in range(50) if size in command.sizes][:20] * 3:
            for request in ACTIVATION[name]:
                host.ask(request)
            host.ask(bytes([code, *dice.choices([0, 1, 4, 0x30, 0x60, 0xFF], k=size)]).hex())
            host.port.baud = host.module.baud
