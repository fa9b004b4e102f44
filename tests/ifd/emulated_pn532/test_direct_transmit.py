import pytest

from tests.cards import SELECT_APPLET, direct, get, ok, put, read, value_block
from tests.pairs import NTAG, holders, pairs
from tests.rig import VirtualRig

LOGIN = "60 04 FF FF FF FF FF FF 42 0B C2 08"


def exchange(rig, frame, reply="00"):
    rig.expect(direct("D4 40 01" + frame), f"D5 41 {reply} 90 00")


def through(rig, frame, reply="00"):
    rig.expect(direct("D4 42" + frame), f"D5 43 {reply} 90 00")


@pytest.fixture(params=holders("classic1k"))
def classic(request, make_rig):
    return make_rig(f"{request.param}/classic1k")


@pytest.fixture(params=pairs(*NTAG))
def ntag(request, make_rig):
    return make_rig(request.param)


def test_the_chip_and_its_target(classic):
    classic.expect(direct("D4 02"), "D5 03 32 01 06 07 90 00")
    assert classic.send(direct("D4 04"))[:9] == bytes.fromhex("D5 05 00 00 01 01 00 00 00")
    classic.expect(direct("D4 4A 01 00"), "D5 4B 01 01 00 04 08 04 42 0B C2 08 90 00")
    classic.remove()
    classic.expect(direct("D4 4A 01 00"), "D5 4B 00 90 00")


def test_the_field_goes_off_and_on_under_an_open_handle(classic):
    classic.login(4)
    classic.expect(direct("D4 32 01 00"), "D5 33 90 00")
    classic.rest(3)
    classic.expect(read(4), "63 00")
    assert not classic.module.field_on
    classic.expect(direct("D4 32 01 01"), "D5 33 90 00")
    classic.expect(read(4), "63 00")
    classic.login(4)


def test_the_next_application_gets_the_field_back(classic):
    classic.expect(direct("D4 32 01 00"), "D5 33 90 00")
    classic.reader.power_up(classic.session)
    classic.login(4)


def test_mifare_commands(classic):
    exchange(classic, LOGIN.replace("FF", "00"), "14")
    exchange(classic, LOGIN)
    exchange(classic, "A0 04" + value_block(10, 4).hex())
    for frame in ("C1 04 05000000", "B0 04", "C0 04 01000000", "B0 04", "C2 04", "B0 05"):
        exchange(classic, frame)
    exchange(classic, "B0 04", "01")
    exchange(classic, "30 05", "00" + value_block(14, 4).hex())
    classic.expect(read(4), ok(value_block(14, 4)))


def test_it_is_no_way_around_the_guards(classic):
    exchange(classic, LOGIN)
    classic.expect(direct("D4 40 01 A0 07" + "00" * 16), "6A 80")
    classic.expect(direct("D4 42 A0 07" + "00" * 16), "6A 80")
    classic.expect(direct("D4 40 01 C1 07 01000000"), "6A 80")
    assert classic.card.writes == 0


@pytest.mark.parametrize("module", holders("javacard"))
def test_an_apdu(make_rig, module):
    exchange(make_rig(f"{module}/javacard"), SELECT_APPLET.hex(), "00 90 00")


def test_ntag_commands(ntag):
    assert ntag.send(direct("D4 42 60"))[2:6] == bytes.fromhex("00 00 04 04")
    through(ntag, "3C 00", "00" + ntag.card.signature.hex())
    exchange(ntag, "A2 20 01 02 03 04")
    through(ntag, "30 20", "00 01 02 03 04" + "00" * 12)
    through(ntag, "3A 00 22", "00" + get(ntag.card, 0, 0x23, size=4).hex())
    through(ntag, "39 02", "01")
    put(ntag.card, len(ntag.card.memory) // 4 - 3, b"\x10", size=4)
    ntag.card.counter = 6
    through(ntag, "39 02", "00 06 00 00")


def test_a_password_login_outlasts_pauses_and_refusals_but_no_reset(ntag):
    protect_from_page_4, three_tries = "04 00 00 04", "83 05 00 00"
    settings = bytes.fromhex(protect_from_page_4 + three_tries + "11 22 33 44 AB CD")
    put(ntag.card, len(ntag.card.memory) // 4 - 4, settings, size=4)
    through(ntag, "1B 00 00 00 00", "01")
    assert ntag.card.failed_logins == 1
    through(ntag, "1B 11 22 33 44", "00 AB CD")
    ntag.rest(3)
    assert ntag.card.logged_in
    ntag.expect(read(0xFF), "63 00")
    ntag.expect(read(8, 4), ok(bytes(4)))
    ntag.session.reset()
    ntag.expect(read(8, 4), "63 00")


@pytest.mark.parametrize("module", holders("ntagi2c"))
def test_sector_select(make_rig, module):
    tag = make_rig(f"{module}/ntagi2c")
    through(tag, "C2 FF")
    through(tag, "01 00 00 00")
    tag.rest(1)
    exchange(tag, "A2 08 01 02 03 04")
    through(tag, "C2 FF 07", "01")
    tag.expect(read(8, 4), "01 02 03 04 90 00")
    through(tag, "C2 FF 00")
    tag.expect(read(8, 4), ok(bytes(4)))


def test_an_enetpad_that_does_not_pass_get_version_on_says_so():
    tag = VirtualRig("enetpad/ntag213", variant={"raw_exchange": False})
    through(tag, "60", "01")
    tag.expect(read(8, 4), ok(bytes(4)))
