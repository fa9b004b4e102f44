"""Cards whose identity can be written: no way in bricks one, and a bricked one can be mended."""

import pytest

from bridge.sim.catalog import make_card
from ifd.formats.crc import with_crc
from tests.cards import direct, get, ok, put, write
from tests.faults.commands import MagicUltralight
from tests.pairs import WITH_RAW_FRAMES, holders
from tests.rig import VirtualRig

h = bytes.fromhex
GOOD = h("DE AD BE EF 22 08 04 00") + bytes(8)
WRONG_BCC = h("DE AD BE EF 00 08 04 00") + bytes(8)
ENDLESS_UID = h("DE AD BE EF 22 04 04 00") + bytes(8)
with_raw_frames = pytest.mark.parametrize("module", WITH_RAW_FRAMES)


def transparent(frame):
    return h("FF C2 00 01") + bytes([len(frame) + 2, 0x95, len(frame)]) + frame


def escape(rig, command):
    return rig.reader.escape(direct(b"\xd4" + command)).data


def open_back_door(rig):
    """As libnfc's nfc-mfsetuid does."""
    for command in ("32 01 01", "08 63 02 00 63 03 00", "42 50 00 57 CD", "08 63 3D 07"):
        assert escape(rig, h(command))[-2:] == ok()
    assert escape(rig, h("42 40")) == h("D5 43 00 0A 90 00")
    escape(rig, h("08 63 3D 00"))
    assert escape(rig, h("42 43")) == h("D5 43 00 0A 90 00")


def write_by_back_door(rig, block):
    open_back_door(rig)
    assert escape(rig, b"\x42" + with_crc(h("A0 00"))) == h("D5 43 00 0A 90 00")
    return escape(rig, b"\x42" + with_crc(block))


def bricked(module):
    rig, card = VirtualRig(module), make_card("magic1k")
    put(card, 0, WRONG_BCC)
    rig.place(card)
    rig.rest(1)
    assert rig.reader.session is None
    return rig


@pytest.mark.parametrize("module", holders("magic1k"))
@pytest.mark.parametrize("block", [WRONG_BCC, ENDLESS_UID])
def test_no_way_in_writes_an_identity_that_cannot_be_selected(module, block):
    rig = VirtualRig(f"{module}/magic1k")
    rig.login(0)
    for apdu in (
        write(0, block),
        write(0, block + bytes(16)),
        direct(h("D4 40 01 A0 00") + block),
        direct(h("D4 42 A0 00") + block),
    ):
        rig.expect(apdu, "6A 80")
    rig.expect(transparent(h("A0 00") + block), "C0 03 01 6A 80 90 00")
    rig.expect(direct("D4 42 A0 00"), "D5 43 00 90 00")
    rig.expect(direct(h("D4 42") + block), "6A 80")
    assert rig.card.writes == 0


@pytest.mark.parametrize("module", holders("magic1k"))
def test_a_sound_identity_is_written_and_makes_it_another_card(module):
    rig = VirtualRig(f"{module}/magic1k")
    rig.login(0)
    rig.expect(write(0, GOOD))
    rig.reader.power_down(rig.session)
    rig.await_card()
    rig.expect("FF CA 00 00 00", "DE AD BE EF 90 00")


@pytest.mark.parametrize("module", holders("magic1k"))
def test_the_option_lifts_the_guard(module):
    rig = VirtualRig(f"{module}/magic1k", allow_bad_trailers=True)
    rig.login(0)
    rig.expect(write(0, WRONG_BCC))
    assert get(rig.card, 0) == WRONG_BCC


@with_raw_frames
def test_a_bricked_card_is_mended_with_no_card_announced(module):
    rig = bricked(module)
    assert write_by_back_door(rig, ENDLESS_UID) == h("6A 80")
    assert write_by_back_door(rig, GOOD) == h("D5 43 00 0A 90 00")
    rig.await_card()
    rig.expect("FF CA 00 00 00", "DE AD BE EF 90 00")


@with_raw_frames
@pytest.mark.parametrize("first", [0xDE, 0xC0, 0xA0, 0x60])
def test_the_back_door_of_an_announced_card(module, first):
    rig, block = VirtualRig(f"{module}/magic1k"), bytes([first, 0, 0, 0, first]) + GOOD[5:]
    assert write_by_back_door(rig, WRONG_BCC) == h("6A 80")
    assert write_by_back_door(rig, block) == h("D5 43 00 0A 90 00")
    assert get(rig.card, 0) == block


@with_raw_frames
def test_whole_commands_behind_the_back_door(module):
    """As libnfc's nfc-mfclassic does."""
    rig = VirtualRig(f"{module}/magic1k")
    open_back_door(rig)
    escape(rig, h("08 63 02 80 63 03 80"))
    assert escape(rig, h("40 01 A0 00") + WRONG_BCC) == h("6A 80")
    assert escape(rig, h("40 01 A0 00") + GOOD) == h("D5 41 00 90 00")
    assert escape(rig, h("40 01 30 00")) == ok(h("D5 41 00") + GOOD)


@pytest.fixture(params=holders("ultralight"))
def tag(request):
    rig = VirtualRig(request.param)
    rig.insert(MagicUltralight())
    return rig


def test_a_type_2_tags_check_bytes(tag):
    before = bytes(tag.card.memory)
    tag.expect(write(0, h("01 02 03 00")), "6A 80")
    tag.expect(direct("D4 42 A2 00 01 02 03 00"), "6A 80")
    tag.expect(write(0, h("01 02 03 88  01 02 04 08  00 48 00 00")), "6A 80")
    assert tag.card.memory == before
    tag.expect(write(0, h("01 02 03 88")))
    tag.expect(write(1, h("01 02 04 08")))
    tag.expect(write(2, h("00 48 00 00")), "6A 80")
    tag.expect(write(2, h("0F 48 00 00")))


def test_a_refused_page_0_keeps_what_was_written_before(tag):
    tag.expect(write(0, h("01 02 03 88")))
    tag.expect(write(0, h("05 06 07 00")), "6A 80")
    assert get(tag.card, 0, size=4) == h("01 02 03 88")


def test_setting_lock_bits_leaves_the_check_byte_alone(tag):
    tag.expect(write(2, h("00 00 10 00")))
    assert get(tag.card, 2, size=4) == h("44 00 10 00")
