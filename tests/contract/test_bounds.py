"""Input without end costs neither memory nor a hang."""

import random
import tracemalloc
from functools import partial
from itertools import count

import pytest

from bridge.modules.catalog import DRIVERS
from ifd.effort import EFFORT
from tests.cards import direct, read, write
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


def extended(header, data):
    data = bytes.fromhex(data)
    return bytes.fromhex(header + "00") + len(data).to_bytes(2) + data


TOO_MUCH = [
    *(extended("FF 00 00 00", "D4 06" + "6339" * count) for count in (132, 30_000)),
    extended("FF 00 00 00", "D4 08" + "633900" * 20_000),
    extended("FF 00 00 00", "D4 60 FF 0F" + "10" * 60_000),
    extended("FF 00 00 00", "D4 42" + "99" * 60_000),
    extended("FF C2 00 00", "83 00 84 00" * 15_000),
    extended("FF C2 00 01", "95 02 30 04" * 255),
    extended("FF C2 00 02", "8F 02 00 03" * 15_000),
    extended("FF C2 00 03", "A0 09 80 01 05 81 04 01 00 00 00" * 5_000),
]


@pytest.mark.parametrize("module", DRIVERS)
def test_a_command_of_too_many_parts_is_refused_at_once(module):
    rig = VirtualRig(f"{module}/classic1k")
    rig.login(4)
    for apdu in TOO_MUCH:
        assert rig.commands_during(partial(rig.expect, apdu, "67 00")) == []


@pytest.mark.parametrize("module", DRIVERS)
def test_the_longest_commands_end_in_time(module):
    rig = VirtualRig(f"{module}/classic1k")
    for apdu in (
        extended("FF 00 00 00", "D4 06" + "6339" * 131),
        extended("FF C2 00 00", "83 00 84 00" * 127),
        direct("D4 32 05 FF FF FF"),
        "FF 00 40 F0 04 FF FF FF 03",
    ):
        start = rig.clock.now()
        assert rig.send(apdu)[-2] == 0x90
        assert rig.clock.now() - start < 30.5


def test_a_transparent_apdu_stops_after_twenty_seconds_and_says_where():
    rig = VirtualRig("pn532/javacard")
    ran = []

    def respond_slowly(apdu):
        ran.append(apdu)
        rig.card.time_owed = 3
        return b"\x90\x00"

    rig.card._respond = respond_slowly
    answer = rig.send(extended("FF C2 00 01", "95 04 80 EC 00 00" * 254))
    assert (answer[:5].hex(" "), len(ran)) == ("c0 03 08 64 00", 7)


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
