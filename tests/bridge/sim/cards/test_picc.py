import pytest

from bridge.sim.cards import value_block
from tests.bridge.sim.modules.rc522.host import ACK, Host

SELECT, FOUND = "00A4040006 F00102030405+", "90 00+"


def classic():
    host = Host("classic1k").select()
    host.card.memory[64:80] = value_block.encode(bytes([9, 0, 0, 0]), 4)
    assert host.log_in()
    return host


def smart_card(kind="javacard", slowness=0):
    host = Host(kind).select()
    host.card.slowness = slowness
    assert host.ask("E0 50+")
    host.set("2A 8F, 2B FF, 2C 20, 2D 00")
    host.clock.sleep(0.001)
    return host


@pytest.mark.parametrize("frame", ["26", "26+", "26/6"])
def test_a_request_has_seven_bits(frame):
    assert Host("ntag213").ask(frame) is None


@pytest.mark.parametrize("frame", ["93 20+", "93 70 420BC20883", "93 21 00"])
def test_select_has_a_crc_and_anticollision_its_exact_bits(frame):
    host = Host("classic1k")
    assert host.ask("26/7") and host.ask(frame) is None


def test_a_halted_card_takes_only_wupa():
    host = Host("ntag213").select()
    assert [host.ask(each) for each in ("50 00+", "26/7", "52/7")] == [None, None, "44 00"]


def test_a_nak_has_four_bits_and_ends_the_selection():
    host = Host("ntag213")
    assert host.select().ask("30 FF+") == "00/4"
    assert host.select().ask("30 00 00 00") == "01/4"
    assert host.ask("30 00+") is None
    assert classic().ask("A0 08+") == "04/4"
    assert classic().ask("30 04 00 00") == "05/4"


@pytest.mark.parametrize(("command", "value"), [("C0", 7), ("C1", 11), ("C2", 9)])
def test_an_operand_is_confirmed_by_silence(command, value):
    host = classic()
    steps = [f"{command} 04+", "02000000+", "B0 05+"]
    assert [host.ask(step) for step in steps] == [ACK, None, ACK]
    assert host.card.memory[80] == value


@pytest.mark.parametrize("steps", [["A0 04" + "11" * 16 + "+"], ["A0 04+", "30 04+"]])
def test_a_write_has_exactly_two_steps(steps):
    for host in (classic(), Host("ultralight").select()):
        assert [host.ask(step) for step in steps][-1] is None
        assert not host.card.writes


def test_an_ultralight_keeps_four_of_sixteen_bytes():
    host = Host("ultralight").select()
    assert [host.ask("A0 04+"), host.ask("11" * 16 + "+")] == [ACK, ACK]
    assert host.card.memory[16:21] == b"\x11\x11\x11\x11\x00"
    assert host.ask("A0 00+") == "00/4"


def test_a_first_step_is_forgotten_with_the_field():
    host = Host("ultralight").select()
    assert host.ask("A0 04+") == ACK
    host.module.place(host.card)
    assert host.select().ask("11" * 16 + "+") is None


def test_only_the_chip_can_authenticate():
    host = Host("classic1k")
    assert len(host.select().ask("60 04+").split()) == 4
    assert host.select().ask("60 04 FFFFFFFFFFFF 420BC208+") is None


def test_sector_select_has_two_packets():
    host = Host("ntagi2c").select()
    assert [host.ask("C2 FF+"), host.ask("01 00 00 00+"), host.card.sector] == [ACK, None, 1]
    assert host.ask("C2 FF 00+") is None


def test_a_smart_card_ignores_a_wrong_crc_and_a_frame_over_its_fsc():
    host = Host("javacard").select()
    host.card.ats = bytes.fromhex("02 00")
    assert host.ask("E0 50+") == "02 00+"
    assert host.ask("12" + "00" * 14 + "+") is None
    assert host.ask("12 00 00 00") is None
    assert host.ask("12" + "00" * 13 + "+") == "A2+"


def test_a_card_is_deaf_for_its_sfgt():
    host = Host("javacard").select()
    host.card.ats = bytes.fromhex("03 28 46")
    assert [host.ask(each) for each in ("E0 50+", "B2+", "B2+")] == ["03 28 46+", None, "A3+"]


def test_a_slow_card_asks_for_time_within_what_it_has():
    host = smart_card(slowness=9)
    block, granted, fwt = "02" + SELECT, 1, 0.6186
    while block.startswith(("02", "F2")) and not block.endswith(FOUND):
        start, block = host.clock.now(), host.ask(block)
        assert host.clock.now() - start < granted * fwt
        granted = int(block[3:5], 16)
    assert int(host.clock.now()) == 9 and len(host.card.apdus) == 1


@pytest.mark.parametrize("answer", [False, True])
def test_a_lost_extension_is_recovered_by_r_nak(answer):
    host = smart_card(slowness=1)
    assert host.ask("02" + SELECT) == "F2 01+"
    assert [host.ask(each) for each in ("B2+", "F2 02+", "A3+")] == ["F2 01+", None, None]
    host.field.lose_next(lambda frame: frame[0] == 0xF2, answer)
    assert host.ask("F2 01+") is None
    if not answer:
        assert host.ask("B2+") == "F2 01+" and host.ask("F2 01+").endswith(FOUND)
    assert host.ask("B2+").endswith(FOUND) and len(host.card.apdus) == 1


def test_a_working_card_hears_nothing_but_can_be_deselected_when_it_asks():
    host = smart_card(slowness=1)
    host.start("02" + SELECT)
    assert host.ask("C2+") is None
    assert host.ask("C2+") == "C2+"
    assert host.ask("52/7")
