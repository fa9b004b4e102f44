"""The dialects of the ACR1252U and the ACR1552U."""

import pytest

from atr.card import Family, Kind
from bridge.sim.catalog import make_card
from bridge.sim.modules.field import Pull
from ifd.commands.control import Code
from ifd.dialects import DEFAULT, DIALECTS
from ifd.errors import CardGone
from tests.cards import FACTORY_KEY, SELECT_APPLET, authenticate, direct, echo, get, ok, read
from tests.pairs import WITH_RAW_FRAMES, holders
from tests.rig import VirtualRig

h = bytes.fromhex
MODULES = holders("classic1k")


def acs(setup, name="acr1252u", **settings):
    return VirtualRig(setup, dialect=DIALECTS[name], **settings)


def escape(rig, number, data="", code=Code.ACR122U_ESCAPE):
    """The data of the reply, in hex."""
    command = b"\xe0\0" + number.to_bytes(2) + bytes([len(h(data))]) + h(data)
    reply = rig.reader.control(code, command)
    assert reply[:5] == h("E1 00 00 00") + bytes([len(reply) - 5])
    return reply[5:].hex(" ").upper()


def is_seen(rig, kind):
    rig.remove()
    rig.rest(1)
    rig.place(make_card(kind))
    rig.rest(1)
    return rig.reader.session is not None


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize("card", ["", "/classic1k"])
@pytest.mark.parametrize(
    ("name", "firmware", "signals", "polling"),
    [
        ("acr1252u", b"ACR1252U_V111.1", "7F", "8F"),
        ("acr1552u", b"ACR1552 R FW 1.06.02", "6F", "8B"),
    ],
)
def test_as_from_the_factory(module, card, name, firmware, signals, polling):
    rig = acs(module + card, name)
    rig.expect_reader("FF 00 48 00 00", firmware)
    for code in (Code.ESCAPE, Code.ACR122U_ESCAPE):
        assert h(escape(rig, 0x18, code=code)) == firmware
    settings = [escape(rig, number) for number in (0x20, 0x21, 0x23, 0x24, 0x25, 0x28, 0x29)]
    assert settings == ["1F", signals, polling, "00 00", "01", "00", "00"]
    assert h(escape(rig, 0x33)).decode() == rig.driver.serial_number()


@pytest.mark.parametrize("module", MODULES)
def test_a_setting_reads_back_also_after_a_replug(module):
    rig = acs(module)
    values = {0x20: "05", 0x21: "71", 0x23: "2B", 0x29: "02"}
    assert {number: escape(rig, number, value) for number, value in values.items()} == values
    assert (escape(rig, 0x24, "02"), escape(rig, 0x28, "0A")) == ("02 00", "0A")
    rig.replug()
    rig.insert(make_card("classic1k"))
    assert {number: escape(rig, number) for number in values} == values
    assert escape(rig, 0x24) == "02 00"


def test_the_leds_and_the_buzzer_are_the_modules():
    rig = acs("m102")
    for value, leds in ("01", [True, False]), ("02", [False, True]), ("00", [False, False]):
        escape(rig, 0x29, value)
        assert rig.module.leds == leds
    for value in ("14", "00"):
        escape(rig, 0x28, value)
    assert list(rig.module.beeps) == [0x14]
    for signals, beeps in ("77", 1), ("08", 2):
        escape(rig, 0x21, signals)
        assert (is_seen(rig, "classic1k"), len(rig.module.beeps)) == (True, beeps)


def test_the_escapes_and_ff_00_share_their_settings():
    rig = acs("m102")
    for apdu in ("FF 00 51 7E 00", "FF 00 52 00 00", "FF 00 40 0A 04 00 00 00 00"):
        rig.reader.escape(h(apdu))
    assert [escape(rig, number) for number in (0x20, 0x21, 0x23, 0x29)] == ["1E", "77", "8E", "02"]


@pytest.mark.parametrize("module", MODULES)
def test_the_antenna_takes_the_cards_power(module):
    rig = acs(f"{module}/classic1k")
    rig.expect(authenticate(4))  # With the key that the slot starts with.
    assert escape(rig, 0x25, "00") == "00"
    rig.rest(1)
    assert not rig.module.field.on
    rig.expect(read(4), "63 00")
    assert escape(rig, 0x25, "01") == "01"
    rig.rest(0.5)  # An eNetPad has no command for that: its next select does it.
    assert rig.module.field.on
    rig.expect(read(4), "63 00")
    rig.expect(authenticate(4))
    rig.expect(read(4), ok(get(rig.card, 4)))


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize(
    ("number", "off", "on", "what"),
    [(0x20, "1E", "1F", "polling"), (0x23, "8E", "8F", "polling"), (0x25, "00", "01", "the field")],
)
def test_what_blinds_the_reader_is_told_and_restored(module, number, off, on, what, caplog):
    rig = acs(module, restore_after=32)
    escape(rig, number, off)
    rig.place(make_card("classic1k"))
    rig.reader.escape(direct("D4 4A 01 00"))  # Here it is no listing.
    assert rig.reader.blindness == f"a program has switched {what} off"
    rig.rest(31)
    assert (rig.reader.session, "The reader is blind" in caplog.text) == (None, True)
    rig.await_card()
    assert escape(rig, number) == on


@pytest.mark.parametrize(
    ("module", "kind", "number", "off", "on"),
    [
        (module, kind, *switch)
        for kind, *switch in [
            ("typeb", 0x20, "1D", "02"),
            ("felica", 0x20, "13", "08"),
            ("topaz", 0x20, "0F", "10"),
            ("classic1k", 0x120, "06 05", "01 00"),
            ("iso15693", 0x120, "07 01", "00 04"),
            ("sr512", 0x120, "07 05", "40 00"),
        ]
        for module in holders(kind)
    ],
)
def test_each_card_type_has_its_switch(module, kind, number, off, on):
    rig = acs(module, "acr1552u", families=(Family(make_card(kind).family),))
    assert (escape(rig, number, off), is_seen(rig, kind)) == (off, False)
    assert (escape(rig, number, on), is_seen(rig, kind)) == (on, True)


def test_restore_after_brings_back_a_type_that_ff_00_51_cannot_switch():
    rig = acs("pn532", families=(Family.FELICA,), restore_after=2)
    escape(rig, 0x20, "03")
    rig.insert(make_card("felica"))
    assert escape(rig, 0x20) == "1F"


def test_bit_7_of_the_polling_chooses_a_dual_cards_half():
    rig = acs("pn532/fm1208")
    assert rig.session.card.kind is Kind.ISO_DEP_A
    escape(rig, 0x23, "0F")
    rig.await_card()
    assert rig.session.card.kind is Kind.CLASSIC_1K


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("E0 00 00 99 00", "6A 81"),
        ("E0 01 00 18 00", "6A 81"),
        ("E0 00 01 20 00", "6A 81"),
        ("E0 00 00", "67 00"),
        ("E0 00 00 29 01", "67 00"),
        ("E0 00 00 29 02 01 01", "67 00"),
        ("E0 00 00 18 01 00", "67 00"),
        ("E0 00 00 24 01 04", "6A 80"),
        ("E0 00 00 25 01 02", "6A 80"),
    ],
)
def test_a_bad_escape_changes_nothing(command, status):
    rig = acs("m102")
    assert rig.commands_during(lambda: rig.expect_reader(command, status)) == []
    assert escape(rig, 0x24) == "00 00"


def test_the_default_dialect_has_no_such_escapes():
    VirtualRig("m102").expect_reader("E0 00 00 18 00", "68 00")


def test_who_believes_in_a_card_that_has_left_may_escape_but_not_reach_the_next():
    rig = acs("pn532/ntag213")
    assert rig.reader.control(Code.ESCAPE, h("E0 00 00 23 01 8E"), outdated=True)[-1] == 0x8E
    with pytest.raises(CardGone):
        rig.reader.control(Code.ESCAPE, direct("A2 04 01 02 03 04"), outdated=True)
    assert rig.card.writes == 0


@pytest.mark.parametrize("module", holders("ntag213"))
@pytest.mark.parametrize("name", ["acr1252u", "acr1552u"])
def test_bare_frames_for_a_tag(module, name):
    rig = acs(f"{module}/ntag213", name)
    rig.expect(direct("60"), "00 04 04 02 01 00 0F 03 90 00")
    rig.expect(direct("A2 04 01 02 03 04"), "0A 90 00")
    rig.expect_reader(direct("3A 04 04"), "01 02 03 04 90 00")
    rig.expect(direct("30 F0"), "63 00")
    rig.module.field.pull = Pull.AFTER
    rig.expect(direct("A2 05 01 02 03 04"), "65 81")


@pytest.mark.parametrize("module", MODULES)
def test_the_guards_hold_for_bare_frames(module):
    rig = acs(f"{module}/classic1k")
    rig.expect(direct(b"\x60\x04" + FACTORY_KEY + rig.card.uid), "0A 90 00")
    rig.expect(direct(b"\xa0\x07" + bytes(16)), "6A 80")
    rig.expect(direct("30 04"), ok(get(rig.card, 4)))
    assert rig.card.writes == 0


@pytest.mark.parametrize("module", WITH_RAW_FRAMES)
def test_an_unknown_frame_that_gets_no_answer_is_in_doubt(module):
    acs(f"{module}/ntag213").expect(direct("D4 02"), "65 81")


@pytest.mark.parametrize("module", holders("javacard"))
def test_a_smart_card_gets_every_frame_even_with_d4(module):
    rig = acs(f"{module}/javacard")
    rig.expect(direct(SELECT_APPLET), ok(rig.send(SELECT_APPLET)))
    rig.send(direct("D4 4A 01 00"))
    assert rig.card.apdus[-1] == h("D4 4A 01 00")


@pytest.mark.parametrize("module", holders("javacard"))
def test_a_reply_of_one_byte_gets_90_00_once(module):
    rig, default = acs(f"{module}/javacard"), VirtualRig(f"{module}/javacard", dialect=DEFAULT)
    rig.card._respond = default.card._respond = lambda _: b"\x1c"
    for apdu in (h("60"), direct("60"), echo(b"1")):
        rig.expect(apdu, "1C 90 00")
    default.expect("60", "1C 90 00")
    default.expect(direct("D4 40 01 60"), "D5 41 00 1C 90 00")
    default.expect(echo(b"1"), "6F 00")


@pytest.mark.parametrize("module", holders("felica"))
def test_a_felicas_frame(module):
    rig = acs(f"{module}/felica")
    rig.expect(direct(b"\x0a\x04" + rig.card.uid), ok(b"\x0b\x05" + rig.card.uid + b"\0"))


@pytest.mark.parametrize("module", holders("iso15693"))
def test_an_icode(module):
    rig = acs(f"{module}/iso15693", "acr1552u")
    assert rig.session.atr == h("3B 8F 80 01 80 4F 0C A0 00 00 03 06 0B 00 14 00 00 00 00 77")
    rig.expect(direct("02 20 01"), ok(b"\0" + get(rig.card, 1, size=4)))


def test_a_bare_frame_needs_a_card():
    acs("pn532").expect_reader(direct("60"), "63 00")
