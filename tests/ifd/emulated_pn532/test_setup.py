"""The PN532's set-up commands, on every module."""

import pytest

from bridge.modules.catalog import DRIVERS
from bridge.sim.catalog import make_card
from tests.cards import COUNT, SELECT_APPLET, direct, ok, read
from tests.pairs import holders
from tests.rig import VirtualRig

on_each_module = pytest.mark.parametrize("module", DRIVERS)


def chip(rig, command):
    """The reply's data."""
    answer = rig.reader.escape(direct(f"D4 {command}")).data
    assert (answer[:2], answer[-2:]) == (bytes([0xD5, int(command[:2], 16) + 1]), ok())
    return answer[2:-2].hex(" ").upper()


@on_each_module
def test_they_succeed_and_cost_the_card_nothing(module):
    rig = VirtualRig(f"{module}/javacard")
    rig.expect(SELECT_APPLET)
    for command in (
        "32 02 00 0B 0A",
        "32 05 FF FF FF",
        "32 04 03",
        "12 14",
        "14 01",
        "08 63 02 00",
    ):
        assert chip(rig, command) == ""
    assert (chip(rig, "00 00 AB"), chip(rig, "00 06"), chip(rig, "54 01")) == ("00 AB", "00", "00")
    assert chip(rig, "06 63 02 63 03") == "00 80"
    rig.rest(2)
    assert chip(rig, "06 63 02") == "00"
    rig.expect(COUNT, "00 01 90 00")


@pytest.mark.parametrize("module", holders("ntag213"))
def test_the_crc_bits_apply_to_raw_frames_until_the_next_program(module):
    rig = VirtualRig(f"{module}/ntag213")
    chip(rig, "08 63 02 00 63 03 00")
    assert chip(rig, "42 30 08 4A 24") == "00" + " 00" * 16 + " 37 49"
    assert (chip(rig, "42 A2 08 00 00 00 00 07 E5"), chip(rig, "06 63 3C")) == ("00 0A", "14")
    rig.reader.power_up(rig.session)
    assert chip(rig, "42 30 08") == "00" + " 00" * 16


@on_each_module
def test_deselect_select_and_release(module):
    rig = VirtualRig(f"{module}/classic1k")
    rig.login(4)
    assert (chip(rig, "44 01"), chip(rig, "54 01"), chip(rig, "40 01 30 04")) == ("00", "00", "01")
    assert (chip(rig, "52 00"), chip(rig, "54 01"), chip(rig, "40 01 30 04")) == ("00", "27", "27")
    assert chip(rig, "4A 01 00").endswith("42 0B C2 08")
    rig.login(4)
    assert chip(rig, "40 01 30 04") == "00" + " 00" * 16


@on_each_module
def test_the_present_smart_card_is_found_by_its_uid(module):
    rig = VirtualRig(f"{module}/desfire")
    chip(rig, "32 05 FF FF FF")
    assert "07 04 2A 5D 7A CE 22 80" in chip(rig, "4A 01 00 88 04 2A 5D 7A CE 22 80")
    assert chip(rig, "40 01 60").startswith("00 AF 04")
    assert chip(rig, "4A 01 00 01 02 03 04") == chip(rig, "4A 01 01 00 FF FF 01 00") == "00"
    rig.rest(2)
    assert not rig.session.gone


@on_each_module
def test_without_automatic_rats_a_smart_card_waits_for_it(module):
    rig = VirtualRig(f"{module}/desfire")
    chip(rig, "12 00")
    assert chip(rig, "4A 01 00").endswith("CE 22 80")
    assert chip(rig, "40 01 60") == "27"
    assert chip(rig, "42 E0 50") in ("00 06 75 77 81 02 80", "00 01")
    assert chip(rig, "40 01 60").startswith("00 AF 04")


@on_each_module
@pytest.mark.parametrize(
    ("retries", "command", "seconds"),
    [("01", "4A 01 00", 0), ("FF", "4A 01 00", 5), ("01", "60 02 02 00 10", 1.2)],
)
def test_a_search_takes_as_long_as_it_was_told(module, retries, command, seconds):
    rig = VirtualRig(module)
    chip(rig, f"32 05 FF 01 {retries}")
    start = rig.clock.now()
    assert chip(rig, command) == "00"
    assert rig.clock.now() - start == pytest.approx(seconds, abs=0.3)


@on_each_module
def test_automatic_polling(module):
    rig = VirtualRig(module)
    rig.place(make_card("classic1k"))
    assert chip(rig, "60 FF 01 20 00") == "01 10 09 01 00 04 08 04 42 0B C2 08"
    assert chip(rig, "60 01 01 20 11") == "00"
    rig.await_card()
    rig.login(4)
    assert len(rig.send(read(4))) == 18


@pytest.mark.parametrize("module", holders("felica"))
def test_a_felica_is_listed_by_its_system_code(module):
    rig = VirtualRig(f"{module}/felica")
    idm = rig.card.uid.hex(" ").upper()
    with_code = chip(rig, "4A 01 01 00 FF FF 01 00")
    assert with_code.startswith(f"01 01 14 01 {idm}")
    assert chip(rig, f"4A 01 01 00 {with_code[-5:]} 00 00").startswith(f"01 01 12 01 {idm}")
    assert chip(rig, "4A 01 01 00 77 77 00 00") == "00"
    rig.rest(2)
    assert not rig.session.gone


@pytest.mark.parametrize(
    ("kind", "command"),
    [("typeb", "4A 01 03 00"), ("felica", "4A 01 01 00 FF FF 01 00")],
)
@pytest.mark.parametrize("module", ["pn532", "enetpad"])
def test_a_listing_waits_for_any_family(module, kind, command):
    rig, card = VirtualRig(module), make_card(kind)
    chip(rig, "32 05 FF 01 FF")
    rig.at(rig.clock.now() + 2, lambda: rig.place(card))
    assert card.uid.hex(" ").upper() in chip(rig, command)
    assert rig.reader.session.card.uid == card.uid


@on_each_module
@pytest.mark.parametrize("kind", ["", "classic1k", "javacard"])
def test_every_command_of_the_chip_gets_a_status_word(module, kind):
    rig = VirtualRig(f"{module}/{kind}")
    for command in range(0, 0x96, 2):
        for data in ("", "01", "00 00", "01 02 03", "00" * 37):
            payload = direct(bytes([0xD4, command]) + bytes.fromhex(data))
            answer = rig.reader.control(0x42000001, payload)
            assert answer[-2:].hex() in ("9000", "6300", "6581", "6700", "6a81", "6f00"), payload
            assert rig.reader.is_attached, payload
    rig.expect_reader(direct("D4 32 01 01"), "D5 33 90 00")
    rig.place(make_card("classic4k"))
    rig.await_card(within=10)  # A swap takes a YW-204 over 5 s.
    rig.login(4)
