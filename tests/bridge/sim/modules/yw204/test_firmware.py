import pytest

from bridge.sim.catalog import make_card
from tests.vectors import exchanges

KEY = "FFFFFFFFFFFF"


@pytest.fixture
def ready(connect):
    def start(**variant):
        host = connect("yw204", "classic1k", **variant)
        host.expect("01 01")
        host.expect("10 00", "420BC208")
        return host

    return start


def test_the_recorded_exchanges(connect):
    host = connect("yw204", "classic1k", "4D56A257")
    for request, reply in exchanges("yw204"):
        assert host.exchange(request) == reply


def test_a_card_needs_the_antenna_and_mode_a(connect):
    host = connect("yw204", "ntag213")
    host.fails("10 00")
    host.expect("01 01")
    host.expect("05 42")
    host.fails("10 00")
    host.expect("05 41")
    host.expect("10 00", "046EF0BAE12280")


@pytest.mark.parametrize(("add_opcode", "balance"), [(0x16, "06000000"), (0x17, "04000000")])
def test_either_opcode_may_add(ready, add_opcode, balance):
    host = ready(add_opcode=add_opcode)
    host.expect(f"14 00 04 {KEY} 05000000")
    host.expect(f"16 00 04 {KEY} 01000000")
    host.expect(f"15 00 04 {KEY}", balance)


def test_a_sector_by_a_stored_key(ready):
    host = ready()
    host.fails("13 16 01 000000000000")
    host.expect(f"1A 05 {KEY}")
    host.expect("13 16 01 000000000000", "00" * 54 + "FF078069" + KEY)


def test_a_swapped_in_card_is_not_reached_until_requested(ready):
    host = ready()
    host.module.place(make_card("classic4k", bytes.fromhex("11223344")))
    host.fails(f"11 00 04 {KEY}")
    host.expect("10 01", "11223344")
    host.expect(f"11 00 04 {KEY}", "00" * 16)


def test_rats_and_automatic_request_cost_a_classic_its_selection(ready):
    host = ready()
    host.fails("1B")
    host.fails(f"11 00 04 {KEY}")
    host.expect("10 00", "420BC208")
    host.expect("01 03")
    host.fails(f"11 00 04 {KEY}")


def test_an_apdu_lands_in_the_eeprom_of_a_yw201(ready):
    host = ready(yw201=True)
    host.fails("1B")
    host.expect("1C 00A4 0400")
    host.expect("1B 00A4 02", "0400")
    assert host.module.eeprom[0xA4:0xA6] == b"\x04\x00"


def test_a_random_uid_is_new_after_each_field_loss(connect):
    host = connect("yw204", "classic1k", "08010203")
    host.expect("01 01")
    host.expect("10 00", "08010203")
    host.expect("01 00")
    host.expect("01 01")
    status, uid = host.ask("10 00")
    assert (status, uid[0]) == (0, 8)
    assert uid != bytes.fromhex("08010203")
