"""Bit rates above 106 kbit/s: how cards and modules agree on them, and what breaks them."""

import pytest

from bridge.sim.cards.bit_rates import ONLY_106, SAME_BOTH_WAYS, UP_TO_212
from bridge.sim.catalog import make_card
from bridge.sim.console import obey
from bridge.sim.terminal import Terminal
from tests.bridge.sim.modules.pn532.host import Host
from tests.bridge.sim.modules.rc522 import host as rc522_host

SELECT = "00A4040006 F00102030405"
APDU, SPEEDS, LIST_B = "40 01" + SELECT, "06 6302 6303", "4A 01 03 00"
AT_424 = "12 A0, 13 A0, 24 0A"


def works(host):
    return host.ask(APDU).endswith("90 00")


def at_424(kind="javacard", **settings):
    host = Host(kind, **settings).listed()
    assert host.ask("4E 01 02 02") == "00"
    return host


@pytest.mark.parametrize(
    ("rates", "asked", "status"),
    [
        (None, "02 02", "00"),
        (None, "01 02", "00"),
        (ONLY_106, "00 00", "00"),
        (ONLY_106, "01 01", "01"),
        (UP_TO_212, "01 01", "00"),
        (UP_TO_212, "02 02", "01"),
        (0x02, "02 00", "00"),
        (0x02, "00 02", "01"),
        (SAME_BOTH_WAYS | 0x77, "02 02", "00"),
        (SAME_BOTH_WAYS | 0x77, "01 02", "01"),
        (0x7F, "01 01", "01"),
    ],
)
def test_a_card_takes_only_the_rates_that_it_lists(rates, asked, status):
    host = Host("javacard", rates=rates).listed()
    assert host.ask("4E 01" + asked) == status
    assert works(host)


@pytest.mark.parametrize(
    ("ats", "expected"), [("01", "031211"), ("04684002", "0578114002"), ("031877", "031811")]
)
def test_the_rates_go_into_any_ats(ats, expected):
    assert make_card("javacard", ats=bytes.fromhex(ats), rates=0x11).ats.hex() == expected


def test_a_pps_counts_only_right_after_the_ats():
    host = Host("javacard").listed()
    assert works(host)
    assert (host.ask("4E 01 02 02"), host.ask(SPEEDS)) == ("01", "80 80")


def test_the_registers_and_the_status_follow_inpsl():
    host = Host("desfire").listed()
    assert (host.ask("4E 01 01 02"), host.ask(SPEEDS)) == ("00", "90 A0")
    assert host.ask("04") == "00 00 01 01 02 01 00 00"


@pytest.mark.parametrize("ending", ["44 01", "32 01 00"])
def test_a_deselect_or_a_gap_in_the_field_brings_106_back(ending):
    host = at_424()
    host.ask(ending)
    host.listed("4A 01 00" if ending != "44 01" else "4A 01 00" + cascaded(host.card.uid))
    assert host.ask(SPEEDS) == "80 80"
    assert works(host)


def cascaded(uid):
    return (uid if len(uid) == 4 else b"\x88" + uid).hex()


def test_424_takes_a_quarter_of_the_time():
    assert at_424().air_time("40 01" + "00" * 240) == pytest.approx(0.00545, abs=0.0001)


@pytest.mark.parametrize("register", ["6302", "6303"])
def test_a_speed_that_is_written_back_loses_the_card(register):
    host = at_424()
    assert host.ask("42 B2") == "00 A3"
    host.ask(f"08 {register} 80")
    assert (host.ask("42 B2"), works(host)) == ("01", False)
    host.ask(f"08 {register} A0")
    assert host.ask("42 C2") == "00 C2"


def test_a_lost_answer_to_the_pps_leaves_the_card_at_the_new_rate():
    host = Host("javacard").listed()
    host.module.field.lose_next(lambda frame: frame[0] == 0xD0, answer=True)
    assert (host.ask("4E 01 02 02"), host.card.rates, works(host)) == ("01", (2, 2), False)


@pytest.mark.parametrize(("kind", "listing"), [("typeb", LIST_B), ("classic1k", "4A 01 00")])
def test_inpsl_serves_only_type_a_smart_cards(kind, listing):
    assert Host(kind).listed(listing).ask("4E 01 01 01") == "27"


@pytest.mark.parametrize(("rates", "taken"), [(None, True), (UP_TO_212, False)])
def test_type_b_picks_its_rates_by_attrib(rates, taken):
    host = Host("typeb", rates=rates).listed(LIST_B)
    host.ask("44 01")
    assert host.ask("42 05 00 08").startswith("00 50")
    assert host.ask(f"42 1D {host.card.uid.hex()} 00 A8 01 00") == ("00 00" if taken else "01")
    assert host.ask("42 B2") == "01"
    host.ask("08 6302 A3 6303 A3")
    assert host.ask("42 B2") == ("00 A3" if taken else "01")


def test_a_board_that_holds_only_106():
    assert works(Host("javacard", board="only-106").listed())
    assert not works(at_424(board="only-106"))


@pytest.mark.parametrize(
    ("above", "rate", "loses"), [(106, 0, False), (106, 1, True), (212, 1, False), (212, 2, True)]
)
def test_an_antenna_that_loses_a_share_of_fast_frames(above, rate, loses):
    host = Host()
    obey(Terminal(host.line), "place javacard rates=33")
    obey(Terminal(host.line), f"weak 30 above {above}")
    host.module.field.clock = host.clock.now
    assert host.listed().ask(f"4E 01 0{rate} 0{rate}") == "00"
    answered = sum(host.ask("42 B2") == "00 A3" for _ in range(100))
    assert 35 < answered < 65 if loses else answered == 100


def rc522_after_pps(pps1="0A", **variant):
    host = rc522_host.Host("desfire", **variant).select()
    assert host.ask("E0 50+")
    host.clock.sleep(0.001)
    assert host.ask(f"D0 11 {pps1}+") == "D0+"
    return host


@pytest.mark.parametrize(
    ("pps1", "registers"),
    [("05", "12 90, 13 90, 24 15"), ("0A", AT_424), ("0F", "12 B0, 13 B0, 24 05")],
)
def test_an_rc522_above_106_keeps_the_crc_out_of_its_fifo(pps1, registers):
    host = rc522_after_pps(pps1)
    host.set(registers)
    assert (host.ask("B2"), host.read(0x06)) == ("A3", 0)


@pytest.mark.parametrize(
    ("mistake", "frame"),
    [("12 80, 24 26", "B2"), ("13 80", "B2"), ("24 26", "B2"), ("12 20", "B2+"), ("13 20", "B2")],
    ids=["tx speed", "rx speed", "mod width", "tx crc", "rx crc"],
)
def test_an_rc522_hears_nothing_with(mistake, frame):
    host = rc522_after_pps()
    host.set(f"{AT_424}, {mistake}")
    assert host.ask(frame) is None


def test_an_rc522_reports_a_wrong_crc():
    host = rc522_after_pps()
    host.set(AT_424)
    host.field.garble(1)
    assert host.ask("B2")
    assert host.read(0x06) & 0x04


def test_an_rc522_needs_its_mod_width_back_at_106():
    host = rc522_after_pps()
    host.set(AT_424)
    assert host.ask("C2") == "C2"
    host.set("12 00, 13 00")
    assert host.ask("52/7") is None
    host.set("24 26")
    assert host.ask("52/7") == "44 03"


def test_an_rc522_board_that_holds_only_106():
    host = rc522_after_pps(board="only-106")
    host.set(AT_424)
    assert host.ask("B2") is None
