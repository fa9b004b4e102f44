from itertools import groupby

import pytest

from bridge.sim.catalog import make_card, make_module
from bridge.sim.pace import Pace
from bridge.wire.message import Request
from tests.bridge.sim.modules.rc522.host import ACK, Host


@pytest.mark.parametrize("reset", [lambda host: host.set("01 0F"), lambda h: h.line.brown_out()])
def test_a_reset_restores_the_registers_and_ends_the_field(reset):
    host = Host(version=0x88)
    host.set("09 01 02, 37 00")
    assert host.module.field_on
    reset(host)
    values = bytes(map(host.read, bytes.fromhex("01 04 0A 0C 11 14 15 1F 2A 37")))
    assert values == bytes.fromhex("20 14 00 10 3F 80 00 EB 00 88")
    assert not host.module.field_on


@pytest.mark.parametrize("variant", [{"version": 256}, {"collision_origin": "end"}])
def test_a_bad_variant_is_named(variant):
    with pytest.raises(ValueError, match=next(iter(variant))):
        make_module("rc522", **variant)


def test_the_fifo_overflows_at_64_bytes_until_it_is_flushed():
    host = Host()
    host.write(0x09, *range(65))
    assert (host.read(0x0A), host.read(0x06)) == (64, 0x10)
    assert host.read_many(0x09, 64) == bytes(range(64))
    host.set("0A 80")
    assert host.read(0x06) == 0


def test_a_long_answer_overflows():
    host = Host("ntag216").select()
    assert host.ask("3A 00 0E+").endswith("+") and host.read(0x06) == 0
    assert not host.ask("3A 00 0F+").endswith("+") and host.read(0x06) == 0x10


def test_bit_80_says_whether_flags_are_set_or_cleared():
    host = Host()
    host.set("04 7F, 04 E1, 04 20")
    assert host.read(0x04) & 0xF3 == 0x41


def test_calc_crc_goes_on_taking_bytes():
    host = Host()
    host.set("05 7F, 09 50, 01 03, 09 00")
    assert [host.read(each) for each in (0x05, 0x22, 0x21, 0x0A)] == [0x04, 0x57, 0xCD, 0]


def test_power_down_ends_the_field_and_keeps_the_registers():
    host = Host("ntag213").select()
    host.set("01 10")
    assert not host.module.field_on and host.read(0x01) == 0x10
    host.clock.sleep(0.005)
    host.set("01 00")
    assert host.ask("26/7") is None  # The card is still starting.
    assert host.ask("26/7") == "44 00"


def test_transceive_waits_for_start_send_and_for_an_answer_before_the_next():
    host = Host("ntag213")
    host.set("04 7F, 09 26, 0D 87, 01 0C")
    assert not host.module.requests
    host.set("0D 87")
    assert host.answer() == "44 00" and host.read(0x01) == 0x0C
    host.set("04 7F, 09 26, 0D 87")
    assert host.answer() is None
    host.set("09 26, 0D 87")
    assert len(host.module.requests) == 2


def test_transmit_ends_by_itself_and_hears_nothing():
    host = Host("ntag213")
    host.set("04 7F, 09 26, 0D 07, 01 04")
    assert host.wait() & 0x70 == 0x50
    assert host.ask("93 20")


@pytest.mark.parametrize("setting", ["14 80", "15 00", "12 10", "13 10", "1D 10"])
def test_a_wrong_setting_gets_no_answer(setting):
    host = Host("ntag213")
    host.set(setting)
    assert host.ask("26/7") is None


def test_the_receiver_can_be_off():
    host = Host("ntag213")
    host.set("04 7F, 09 26, 01 2C, 0D 87")
    assert host.answer() is None


def test_the_timer_runs_from_the_end_of_the_frame():
    host = Host()
    host.start("00" * 60)
    host.clock.sleep(0.030)
    assert host.read(0x04) & 0x41 == 0x40
    host.clock.sleep(0.0005)
    assert host.read(0x04) & 0x01


@pytest.mark.parametrize(("wire_time", "flags"), [(True, 0x21), (False, 0x01)])
def test_a_write_outlasts_a_short_timer(wire_time, flags):
    host = Host("ntag213", wire_time=wire_time).select()
    host.set("2C 00, 2D 28")
    host.start("A2 04 01020304+")
    assert host.read(0x04) & 0x21 == (0 if wire_time else 0x01)
    host.clock.sleep(0.01)
    assert host.read(0x04) & 0x21 == flags


def test_the_chip_can_do_the_crc():
    host = Host("ntag213").select()
    host.set("12 80, 13 80")
    assert len(host.ask("30 00").split()) == 16 and host.read(0x06) == 0
    assert host.ask("A2 04 01020304") == ACK and host.read(0x06) == 0x04


@pytest.mark.parametrize(("origin", "second"), [("fifo", 4), ("reply", 2), ("uid", 12)])
def test_collisions_have_a_position(origin, second):
    host = Host(collision_origin=origin)
    for uid in ("11 00 33 44", "11 02 33 44", "11 0A 33 44"):
        host.module.add(make_card("classic1k", bytes.fromhex(uid)))
    host.set("0E 00")
    assert host.ask("26/7") == "04 00" and host.read(0x0E) == 0x20
    assert host.ask("93 20") == "11 02 00 00 00"
    assert (host.read(0x06), host.read(0x0E)) == (0x08, 10)
    assert host.ask("93 32 11 02/2", align=2) == "08 00 00 00"
    assert host.read(0x0E) == second
    assert host.ask("93 34 11 0A/4", align=4) == "00 33 44 6C" and host.read(0x06) == 0
    host.ask("93 34 11 0A/4")
    assert host.read(0x06) == 0x02


def test_crypto1_must_be_on_for_an_authenticated_card_and_for_no_other():
    host = Host("classic1k").select()
    assert host.log_in(4) and host.log_in(8)
    assert host.ask("50 00+") is None
    assert host.ask("52/7") is None
    assert host.select().log_in()
    host.set("08 00, 08 08")
    assert host.read(0x08) == 0 and host.ask("30 04+") is None


def test_a_wrong_key_never_ends_the_command():
    host = Host("classic1k").select()
    assert not host.log_in(key="00" * 6)
    assert (host.read(0x04) & 0x71, host.read(0x01)) == (0x01, 0x0E)
    assert host.module.requests[-1] == Request(0x60, b"\x04" + bytes(6) + host.card.uid)


def test_a_refused_authentication_is_a_protocol_error():
    host = Host("classic1k").select()
    assert not host.log_in(64) and host.read(0x06) == 0x01


@pytest.mark.parametrize("answer", [False, True])
def test_a_lost_frame_puts_the_cipher_out_of_step(answer):
    host = Host("classic1k").select()
    assert host.log_in()
    host.field.lose_next(lambda frame: frame == b"\x30\x04", answer)
    assert [host.ask("30 04+"), host.ask("30 04+")] == [None, None]
    assert host.select().log_in() and host.ask("30 04+")


def values_until_the_answer(host, register):
    """Each new value of a register, read as fast as the bus allows."""
    values = [host.read(register)]
    while not host.read(0x04) & 0x21:
        values.append(host.read(register))
    return [value for value, _ in groupby([*values, host.read(register)])]


def test_the_fifo_empties_and_fills_byte_by_byte():
    host = Host("ntag213").select()
    host.start("30 04+")
    assert values_until_the_answer(host, 0x0A) == [3, 2, 1, *range(19)]
    assert host.answer().endswith("+")


def test_an_answer_can_be_read_while_it_arrives():
    host = Host("ntag213").select()
    whole = host.ask("30 00+")
    host.start("30 00+")
    host.clock.sleep(0.001)
    first = host.read_many(0x09, host.read(0x0A))
    host.wait()
    assert 0 < len(first) < 16
    assert (first + host.read_many(0x09, host.read(0x0A)))[:-2] == bytes.fromhex(whole[:-1])


def test_the_modem_state_follows_the_exchange():
    host = Host("ntag213").select()
    host.start("30 04+")
    assert values_until_the_answer(host, 0x08) == [3, 5, 6, 1]


def test_the_counter_runs_down_and_keeps_its_value_when_the_answer_begins():
    host = Host("ntag213").select()
    host.start("30 04+")
    *_, before, last = values_until_the_answer(host, 0x2F)
    host.clock.sleep(0.1)
    assert (before - last, host.read(0x2E), host.read(0x2F)) == (1, 0x03, last)


@pytest.mark.parametrize(("pace", "least"), [(Pace.SHORTEST, 0), (Pace.LONGEST, 0.01)])
def test_the_pace_sets_how_soon_a_frame_starts(pace, least):
    host = Host("ntag213", pace=pace)
    start = host.clock.now()
    assert host.ask("26/7") == "44 00"
    assert least < host.clock.now() - start < least + 0.009


@pytest.mark.parametrize("pace", Pace)
def test_the_pace_sets_how_soon_a_new_baud_rate_is_heard(pace):
    host = Host(bus="uart", set_up=False, pace=pace)
    host.set("1F 7A")
    host.bus.baud = 115200
    host.clock.sleep(0.045)
    assert host.read_many(0x37, 1) == (b"" if pace is Pace.LONGEST else b"\x92")
    host.clock.sleep(0.01)
    assert host.read(0x37) == 0x92
