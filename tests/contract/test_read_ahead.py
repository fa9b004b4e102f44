"""What is read came from the card: at most once, within 250 ms, and with nothing in between."""

import pytest

from bridge.sim.faults import Fault
from tests.cards import KEY_A, authenticate, get, load_key, ok, put, read, trailer, write
from tests.pairs import holders, pairs
from tests.rig import VirtualRig

OLD, NEW = b"\x11" * 16, b"\x22" * 16


@pytest.fixture(params=pairs("classic1k"))
def rig(request):
    """Block 4 has been read. Block 5 has changed since, behind the reader's back."""
    rig = VirtualRig(request.param)
    put(rig.card, 4, OLD * 3)
    rig.login(4)
    rig.expect(read(4), ok(OLD))
    put(rig.card, 4, NEW * 3)
    return rig


def test_no_block_is_served_twice(rig):
    rig.send(read(5))
    rig.expect(read(5), ok(NEW))
    rig.expect(read(4), ok(NEW))


def test_none_is_served_after_250_ms(rig):
    rig.clock.sleep(0.25)
    rig.expect(read(5), ok(NEW))


@pytest.mark.parametrize(
    "other",
    [
        "FF CA 00 00 00",
        "FF 00 48 00 00",
        load_key(KEY_A, 9),
        write(6, OLD),
        "00 00",
        "FF B1 00 06 04",
    ],
)
def test_any_other_command_drops_it(rig, other):
    rig.send(other)
    rig.expect(read(5), ok(NEW))


def test_a_control_code_drops_it(rig):
    rig.reader.control(0x42000000 + 2300, b"")
    rig.expect(read(5), ok(NEW))


def test_it_ends_with_the_authentication(rig):
    rig.session.reset()
    rig.expect(read(5), "63 00")


def test_a_late_reply_is_stale_already(rig):
    rig.line.faults.plan(Fault.LATE)
    rig.expect(read(4), ok(NEW))
    put(rig.card, 5, OLD)
    rig.expect(read(5), ok(OLD))


@pytest.mark.parametrize("setup", pairs("classic1k"))
def test_a_denied_block_does_not_hide_its_neighbours(setup):
    rig = VirtualRig(setup)
    put(rig.card, 4, OLD * 3 + trailer(data=(0b000, 0b111, 0b000)))
    rig.login(4, KEY_A)
    assert [rig.send(read(block)) for block in (4, 5, 6)] == [ok(OLD), b"\x63\x00", ok(OLD)]


@pytest.mark.parametrize(("module", "frames"), [("yw204", [0x13]), ("m102", [0x4A, 0x22, 0x4B])])
def test_a_sector_takes_few_frames(module, frames):
    rig = VirtualRig(f"{module}/classic1k")
    rig.login(0)
    apdus = [authenticate(4), *map(read, range(4, 8))]
    assert rig.commands_during(lambda: list(map(rig.send, apdus))) == frames


@pytest.mark.parametrize(("module", "single"), [("yw204", 0x11), ("m102", 0x4B)])
def test_a_program_that_wants_one_block_gets_no_more_runs(module, single):
    rig = VirtualRig(f"{module}/classic1k")
    rig.login(4)
    rig.send(read(4))
    assert rig.commands_during(lambda: rig.send(read(4))) == [single]


@pytest.mark.parametrize("setup", pairs("classic1k"))
@pytest.mark.parametrize("fault", [None, Fault.LOST_REQUEST, Fault.LOST_REPLY])
def test_three_blocks_are_written_whole(setup, fault):
    rig = VirtualRig(setup)
    rig.login(4)
    if fault:
        rig.line.faults.plan(fault, after=1)
    frames = rig.commands_during(lambda: rig.expect(write(4, OLD + NEW + OLD)))
    assert get(rig.card, 4, 3) == OLD + NEW + OLD
    assert fault or len(frames) == {"m102": 2, "rc522": 7, "pn5180": 7}.get(rig.name, 4)


@pytest.mark.parametrize("module", holders("ntag213"))
@pytest.mark.parametrize("kind", ["ntag213", "ultralight"])
def test_a_long_read_of_a_tag(module, kind):
    rig = VirtualRig(f"{module}/{kind}")
    put(rig.card, 4, bytes(range(46)), size=4)
    frames = rig.commands_during(lambda: rig.expect(read(4, 46), ok(bytes(range(46)))))
    assert kind == "ultralight" or len(frames) == 1
