"""Type B, FeliCa and ISO 15693 on a PN5180."""

import pytest

from bridge.sim.catalog import make_card
from tests.bridge.sim.modules.pn5180.host import COLLISION, DAMAGED, Pn5180Host, h

TYPE_B, FELICA, VICINITY = "04 84", "08 88", "0D 8D"
PUPI, IDM, SLIX = "7C15E946", "012E4CD8A3175B90", "6D3A9215500104E0"
ATQB = f"50 {PUPI} 00000000 338181"


def test_type_b_from_its_request_to_its_halt():
    host = Pn5180Host("typeb", config=TYPE_B)
    host.expect("05 00 00", ATQB)
    host.expect(f"50 {PUPI}", "00")
    host.expect("05 00 00", None)
    host.expect("05 00 08", ATQB)
    host.expect(f"1D {PUPI} 00 A8 01 00", "00")
    host.expect("B2", None)
    host.command("11 06 86")
    host.expect("B2", "A3")
    assert host.exchange("02" + "00" * 254) is None  # With its CRC, one byte too long.
    assert host.exchange("02" + "00" * 253)[0] == 0x02
    host.expect("C2", "C2")


def test_a_slow_type_b_card_asks_for_time():
    host = Pn5180Host("typeb", config=TYPE_B)
    host.cards[0].slowness = 0.1
    host.expect("05 00 00", ATQB)
    host.expect(f"1D {PUPI} 00 08 01 00", "00")
    assert host.exchange("02 00A40400", patience=0.08) == h("F2 01")
    assert host.exchange("F2 01", patience=0.08)[0] == 0x02


def test_type_b_cards_garble_each_other_until_they_have_slots():
    host = Pn5180Host("typeb", make_card("typeb", h("01020304")), config=TYPE_B)
    assert host.exchange("05 00 00") and host.status & (DAMAGED | COLLISION) == DAMAGED
    frames = ["05 00 04", *(f"{slot:X}5" for slot in range(1, 16))]
    answers = [host.exchange(frame, patience=0.004) for frame in frames]
    assert {answer[1:5] for answer in answers if answer} == {h(PUPI), h("01020304")}


@pytest.mark.parametrize(
    ("kind", "config", "frame", "crc"),
    [
        ("typeb", TYPE_B, "05 00 00", "71 FF"),
        ("iso15693", VICINITY, "26 01 00", "F6 0A"),
        ("felica", FELICA, "06 00 FFFF 00 00", "09 21"),
    ],
)
def test_the_host_may_make_the_crc(kind, config, frame, crc):
    host = Pn5180Host(kind, config=config)
    answer = host.exchange(frame)
    host.crc(False)
    assert host.exchange(frame) is None
    whole = host.exchange(frame + crc)
    assert whole[:-2] == answer
    host.module.field.garble(0.001)
    assert host.exchange(frame + crc) != whole and not host.status & DAMAGED


def test_felica_cards_answer_in_time_slots():
    other = make_card("felica", h("0101010101010101"))
    host = Pn5180Host("felica", other, config=FELICA)
    assert host.exchange("06 00 FFFF 00 00") and host.status & DAMAGED
    found = set()
    for _ in range(12):
        answer = host.exchange("06 00 FFFF 00 0F")
        found |= set() if host.status & DAMAGED else {answer[:10]}
    assert found == {h(f"12 01 {IDM}"), h("12 01") + other.uid}
    host.expect(f"04 {IDM}", None)
    host.command("11 09 89")
    host.expect(f"0A 04 {IDM}", f"0B 05 {IDM} 00")


def test_an_inventory_with_masks_and_slots():
    host = Pn5180Host("iso15693", make_card("iso15693", h("2D000000500104E0")), config=VICINITY)
    assert host.exchange("26 01 00") == h("00 00")
    assert (host.status >> 19, host.status & COLLISION) == (22, COLLISION)
    host.expect("26 01 07 6D", f"00 00 {SLIX}")
    host.expect("26 01 07 6C", None)
    slots = [host.exchange("06 01 04 0D"), *(host.eof() for _ in range(15))]
    assert {slot: each[2] for slot, each in enumerate(slots) if each} == {2: 0x2D, 6: 0x6D}


def test_a_tag_is_not_heard_at_the_low_rate_nor_asked_without_a_start_symbol():
    host = Pn5180Host("iso15693", config=VICINITY)
    host.expect("24 01 00", None)
    host.command("02 18 3FFBFFFF", "01 18 00040000")
    host.expect("26 01 00", None)
    host.command("11 0E 8D")
    host.expect("26 01 00", f"00 00 {SLIX}")


def test_a_write_with_the_option_flag_is_answered_after_an_eof():
    host = Pn5180Host("tagit", config=VICINITY)
    host.expect("02 21 05 01020304", "01 03")
    assert host.exchange("42 21 05 01020304", patience=0.004) is None
    assert host.eof() is None  # It is still writing.
    host.clock.sleep(0.01)
    assert (host.eof(), host.eof()) == (b"\0", None)
    host.expect("42 22 05", None)
    assert host.eof() == b"\0"
    host.expect("42 21 05 00000000", None)
    assert host.eof() == h("01 12")
    host.expect("42 23 04 01", "00 00 00000000 01 01020304")


def test_a_write_takes_its_time_and_a_long_answer_overflows():
    host = Pn5180Host("st25dv", config=VICINITY)
    assert host.exchange("02 24 00 01 0102030405060708", patience=0.016) is None
    assert host.receive() == b"\0"
    assert len(host.exchange("02 23 00 7F", patience=0.2)) == 508
    assert host.status & 1 << 17
