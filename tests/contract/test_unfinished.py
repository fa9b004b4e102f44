"""A reset and a power cycle end what a program has begun in the reader and not finished."""

import pytest

from ifd.formats.crc import with_crc
from ifd.reader import SAM
from tests.cards import COUNT, SELECT_APPLET, direct, get, ok, put, read, value_block
from tests.pairs import WITH_RAW_FRAMES, crossed, holders
from tests.rig import VirtualRig

h = bytes.fromhex
DONE = "D5 41 00 90 00"


def switch_the_field(rig):
    for state in ("00", "01"):
        rig.expect(direct("D4 32 01" + state), "D5 33 90 00")


def power_cycle(rig):
    rig.reader.power_down(rig.session)
    rig.reader.power_up(rig.session)


def reset(rig):
    rig.reader.power_up(rig.session)


def field_objects(rig):
    rig.expect("FF C2 00 00 06 83 00 84 00 82 00", "C0 03 00 90 00 90 00")


def with_each_ending(modules):
    endings = (switch_the_field, reset, power_cycle, field_objects)
    return pytest.mark.parametrize(("module", "end"), crossed(modules, endings))


@with_each_ending(holders("classic1k"))
def test_a_value_operation_that_awaits_its_transfer(module, end):
    rig = VirtualRig(f"{module}/classic1k")
    put(rig.card, 4, value_block(10, 4))
    rig.login(4)
    rig.expect(direct("D4 40 01 C0 04 01 00 00 00"), DONE)
    end(rig)
    rig.login(4)
    rig.expect(direct("D4 40 01 B0 04"), "D5 41 01 90 00")
    assert get(rig.card, 4) == value_block(10, 4)


@with_each_ending(holders("classic1k"))
def test_a_write_that_awaits_its_data(module, end):
    rig = VirtualRig(f"{module}/classic1k")
    rig.login(4)
    rig.expect(direct("D4 40 01 A0 04"), DONE)
    end(rig)
    rig.login(4)
    rig.send(direct("D4 40 01" + "11" * 16))
    assert rig.card.writes == 0


@with_each_ending(holders("javacard"))
def test_a_chained_apdu(module, end):
    rig = VirtualRig(f"{module}/javacard")
    rig.expect(direct(b"\xd4\x40\x41" + COUNT), DONE)
    end(rig)
    rig.expect(direct(b"\xd4\x40\x01" + SELECT_APPLET), "D5 41 00 90 00 90 00")


@with_each_ending(holders("ntagi2c"))
def test_half_a_sector_select(module, end):
    rig = VirtualRig(f"{module}/ntagi2c")
    put(rig.card, 8, b"zero", size=4)
    rig.expect(direct("D4 42 C2 FF"), "D5 43 00 90 00")
    end(rig)
    rig.send(direct("D4 42 01 00 00 00"))
    rig.expect(read(8, 4), ok(b"zero"))


@pytest.mark.parametrize(("module", "end"), crossed(WITH_RAW_FRAMES, (reset, power_cycle)))
def test_raw_frames_an_open_back_door_and_half_a_write(module, end):
    rig = VirtualRig(f"{module}/magic1k")
    for command in ("08 63 02 00 63 03 00 63 3D 07", "42 40", "08 63 3D 00", "42 43"):
        rig.send(direct("D4" + command))
    rig.expect(direct(b"\xd4\x42" + with_crc(h("A0 00"))), "D5 43 00 0A 90 00")
    end(rig)
    rig.expect(direct("D4 06 63 02 63 03 63 3D"), "D5 07 80 80 00 90 00")
    # Sixteen bytes are no longer taken for block 0, by the guard or by the card.
    rig.expect(direct("D4 42" + "11" * 16), "D5 43 01 65 81")
    rig.expect(direct("D4 42 30 04"), "D5 43 01 90 00")
    assert rig.card.writes == 0


@pytest.mark.parametrize(("module", "end"), crossed(holders("ntag213"), (reset, power_cycle)))
def test_a_transparent_session(module, end):
    rig = VirtualRig(f"{module}/ntag213")
    for apdu in ("FF C2 00 00 02 81 00", "FF C2 00 01 04 90 02 03 00", "FF C2 00 00 02 83 00"):
        rig.expect(apdu, "C0 03 00 90 00 90 00")
    end(rig)
    assert rig.send("FF C2 00 01 04 95 02 30 08").endswith(ok(h("97 10") + bytes(16)))
    rig.remove()
    rig.rest(2)
    assert rig.reader.session is None


@pytest.mark.parametrize("end", ["power_up", "power_down"])
def test_a_sams_selection_and_time_out(end):
    rig = VirtualRig("m102", variant={"sam": "new"}, sam=True)
    rig.rest(1)
    rig.session, sam = rig.reader.session_in(SAM), rig.module.sam
    rig.expect("FF 00 41 01 00")
    rig.expect(SELECT_APPLET)
    getattr(rig.reader, end)(rig.session)
    assert rig.send(COUNT)[-2:] != ok()

    def respond_slowly(apdu):
        sam.time_owed = 8
        return ok()

    sam._respond = respond_slowly
    rig.expect(COUNT)
