import pytest

from bridge.sim.cards.card import NoAnswer
from bridge.sim.catalog import make_card

SELECT = "00A4040006 F00102030405"


@pytest.fixture
def activated(connect):
    def activate(kind, uid=None):
        host = connect("m102", kind, uid)
        host.expect("05 01")
        assert host.ask("53 52")[0] == 0
        return host

    return activate


@pytest.mark.parametrize("kind", ["javacard", "fm1208"])
def test_only_deselect_or_the_field_ends_the_protocol(activated, kind):
    host = activated(kind)
    host.expect(f"54 {SELECT}", "9000")
    host.expect("29")
    host.fails("46 52")
    host.expect("54 80EC0000", "0001 9000")
    host.expect("6B")
    host.fails("53 26")
    assert host.ask("53 52")[0] == 0
    host.expect("54 80EC0000", "6985")
    host.expect(f"54 {SELECT}", "9000")
    host.expect("05 00")
    host.expect("05 01")
    assert (host.card.selected, host.card.counter, host.card.writes) == (False, 1, 1)


def test_an_apdu_before_rats_gets_nothing(connect):
    host = connect("m102", "fm1208")
    for request in ("05 01", "46 52", "48 93427A0A", "4A 60 04 FFFFFFFFFFFF", "4B 04"):
        assert host.ask(request)[0] == 0
    host.fails(f"54 {SELECT}")
    assert not host.card.apdus


def test_the_applet(activated):
    host = activated("javacard")
    for apdu, response in [
        ("00A4040002 3F00", "6A82"),
        (SELECT, "9000"),
        ("80EE000002 AABB 00", "AABB 9000"),
        ("80EE0000 000002 AABB 0000", "AABB 9000"),
        ("80EE000003 AABB", "6700"),
        ("80E10000", "6108"),
        ("00C0000008", "0102030405060708 9000"),
        ("80E10000", "6108"),
        ("80000000", "6D00"),
        ("00C0000008", "6985"),
        ("0020000004 30303030", "63C2"),
        ("0020000004 31323334", "9000"),
    ]:
        host.expect(f"54 {apdu}", response)


def test_a_presence_check_does_not_reach_the_application(activated):
    host = activated("desfire")
    host.expect("54 60", "AF 04010101001805")
    assert host.card.transceive(b"\xb3") == b"\xa2"
    assert host.card.transceive(b"\xb2") == bytes.fromhex("02 AF 04010101001805")
    host.expect("54 AF", "AF 04010101031805")
    assert list(host.card.apdus) == [b"\x60", b"\xaf"]


def test_any_apdu_aborts_get_version(activated):
    host = activated("desfire")
    host.expect("54 9060000000", "04010101001805 91AF")
    host.expect("54 00B0000001", "6D00")
    host.expect("54 90AF000000", "911C")


@pytest.mark.parametrize("command", ["0A", "1A", "AA"])
def test_an_error_ends_authentication_but_not_the_selection(activated, command):
    host = activated("desfire")
    host.expect("54 6F", "9D")
    host.expect("54 5A 010000", "00")
    challenge = host.ask(f"54 {command} 00")[1][1:]
    assert host.ask("54 AF" + 2 * challenge.hex())[1][0] == 0
    host.expect("54 51", "00 042A5D7ACE2280")
    host.expect("54 00B0000001", "1C")  # In native framing, 00 is an unknown command.
    host.expect("54 51", "AE")
    host.expect("54 6F", "00 01")


def test_a_desfires_first_command_fixes_its_framing(activated):
    host = activated("desfire")
    host.expect("54 00CA000000", "6D00")
    host.expect("54 60", "6700")


@pytest.mark.parametrize("kind", ["desfire", "javacard", "fm1208", "typeb"])
def test_a_random_uid_changes_with_the_field(kind):
    card = make_card(kind, b"\x08abc")
    card.lose_field()
    assert card.uid[0] == 8
    assert card.uid != b"\x08abc"


def test_pps_comes_first_or_never(activated):
    host = activated("javacard")
    host.expect("C0 00 02")
    host.fails("C0 00 01")


def test_a_reply_too_long_fails_after_the_card_has_acted(activated):
    host = activated("javacard")
    host.fails("54 0084000000")
    assert len(host.card.apdus) == 1


def test_type_b_on_the_yw204(connect):
    host = connect("yw204", "typeb")
    host.expect("01 01")
    host.fails("1D 00")
    host.expect("05 42")
    host.expect("1D 00", "50 7C15E946 00000000 338181")
    host.fails("1D 01")
    host.expect(f"1C {SELECT}", "9000")
    host.expect("1E 7C15E946")
    host.fails("1D 00")
    with pytest.raises(NoAnswer):
        host.card.transceive(b"\xb2")
    assert host.ask("1D 01")[0] == 0
    host.expect("1C 80EC0000", "6985")


@pytest.mark.parametrize(
    ("kind", "poll", "found"),
    [
        ("javacard", "DE 01", "0101 0048 20 07 04713E52A92C80 0D7877B102 4A434F5076323431"),
        ("typeb", "DC 01", "0101 50 7C15E946 00000000 338181 01 00"),
    ],
)
def test_the_enetpad_polls_exchanges_and_deselects(connect, kind, poll, found):
    host = connect("enetpad", kind)
    host.ask("D0")
    host.expect(poll, found)
    host.expect(f"EC 0001 {SELECT}", "00 9000")
    host.expect("EC 0101 B3", "00 A2")
    host.expect("D6")
    assert not host.card.selected
    host.fails(poll, 31)
