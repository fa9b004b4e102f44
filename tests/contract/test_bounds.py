"""Input without end costs neither memory nor a hang."""

import random
import tracemalloc
from itertools import count

import pytest

from bridge.modules.catalog import DRIVERS
from ifd.effort import EFFORT
from tests.cards import read, write
from tests.pairs import ON_A_UART, holders, pairs
from tests.rig import VirtualRig

BABBLE = {
    "noise": random.Random(1).randbytes(1024),
    "a frame that never ends": b"\x55" * 1024,
    "escapes": b"\x10" * 1024,
    "frame starts": b"\x02\x00\x00\xff\xff\xff\x01\x09\xf6" * 114,
}


@pytest.mark.parametrize("module", DRIVERS)
@pytest.mark.parametrize("babble", BABBLE)
def test_a_module_that_babbles_for_ever(module, babble):
    rig = VirtualRig(f"{module}/classic1k")
    rig.login(4)
    rig.rest(0.3)
    opening = [b"\x02\x00\x00\xff\xfe\x02"]

    def hear(timeout):
        rig.clock.sleep(0.02)
        return opening.pop() if opening else BABBLE[babble]

    if module in ON_A_UART:
        rig.port.read = hear
    else:
        rig.port.transfer = lambda data, hertz: (hear(0) * len(data))[: len(data)]
    start = rig.clock.now()
    tracemalloc.start()
    try:
        rig.expect(read(4), "63 00")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rig.clock.now() - start < 3
    assert peak < 64_000, "half of what it has heard"


@pytest.mark.parametrize("setup", pairs("classic1k", "ntag213", "javacard", "felica", "iso15693"))
@pytest.mark.parametrize("header", ["FF D6 00 04", "FF 00 00 00", "FF 82 00 00", "00 EE 00 00"])
def test_an_apdu_of_64_kib_gets_a_status_word(setup, header):
    rig = VirtualRig(setup)
    answer = rig.send(bytes.fromhex(header + "00 FF F0") + b"\x55" * 0xFFF0)
    assert (len(answer), answer[0] >> 4, rig.card.writes) == (2, 6, 0)


@pytest.mark.parametrize("module", holders("classic1k"))
def test_tries_inside_tries_end_in_time(module):
    """A card in a weak field that can be woken only just, and then takes no command."""
    rig, frames = VirtualRig(f"{module}/classic1k"), count()
    rig.login(4)
    answers = rig.module.field._answers

    def barely(family, frame, via=None):
        is_request = frame in (b"\x26", b"\x52")
        is_lost = next(frames) % 12 < 10 if is_request else frame[:1] in (b"\x30", b"\xa0")
        rig.clock.sleep(0.05)
        return [] if is_lost else answers(family, frame, via)

    rig.module.field._answers, start = barely, rig.clock.now()
    rig.send(write(4, bytes(16)))
    assert EFFORT.longest_step < rig.clock.now() - start < EFFORT.longest_step + 10
