import pytest

from bridge.modules.framing import pn53x
from bridge.sim.catalog import make_card

KEY = "FFFFFFFFFFFF"
CLASSIC = "0004 08 04 420BC208"
NTAG = "0044 00 07 046EF0BAE12280"


@pytest.mark.parametrize("acks", [True, False])
def test_the_baud_rate_changes_after_the_documented_reply(connect, acks):
    host = connect("enetpad", acks=acks)
    reply = host.exchange(pn53x.wrap(bytes.fromhex("D4 28 04")))
    assert reply == pn53x.ACK * acks + bytes.fromhex("00 00 FF 03 FD D5 29 00 02 00")
    assert host.module.baud == 115200


@pytest.mark.parametrize("code", [0xE5, 0xE3])
def test_either_code_may_answer_read_value(connect, code):
    host = connect("enetpad", acks=False, e4_reply=code)
    assert pn53x.unwrap(host.exchange(pn53x.wrap(b"\xd4\xe4\x04")))[1] == code


def test_select_tries_once_and_does_not_wake(connect):
    host = connect("enetpad", "classic1k")
    host.fails("D6", 34)
    host.expect("D0", CLASSIC)
    host.fails("D0", 31)
    host.expect("D0", CLASSIC)
    host.expect("D2 01", CLASSIC)
    host.expect("D6")
    host.fails("D0", 31)
    host.expect("D8")
    host.expect("D0", CLASSIC)


@pytest.mark.parametrize(("duration", "seconds"), [("02", 2), ("00", 15)])
def test_polling_in_vain_blocks(connect, duration, seconds):
    host = connect("enetpad")
    host.fails(f"D2 {duration}", 31)
    assert int(host.clock.now()) == seconds


def test_values(connect):
    host = connect("enetpad", "classic1k")
    host.expect("D0", CLASSIC)
    host.expect(f"D4 60 04 {KEY}")
    host.fails("E6 04 05000000", 15)
    host.expect("E2 04 00000000 FFFFFFFF 00000000 2AD52AD5")
    host.expect("E6 04 05000000")
    host.expect("E8 C1 04 03000000")
    host.expect("E8 C0 04 01000000")
    host.expect("E4 04", "07000000")
    host.expect("EC 00 01 C2 04", "00")
    host.expect("EC 00 01 B0 05", "00")
    host.expect("E0 05", "07000000 F8FFFFFF 07000000 2AD52AD5")
    host.fails("D4 60 04 000000000000", 33)
    host.fails("E0 04", 2)


@pytest.mark.parametrize(("raw", "version"), [(False, "14"), (True, "00 0004040201000F03")])
def test_data_exchange_with_an_ntag(connect, raw, version):
    host = connect("enetpad", "ntag213", raw_exchange=raw)
    host.expect("EC 00 01 30 00", "27")
    host.expect("D0", NTAG)
    host.expect("EA 08 11223344")
    host.expect("EC 00 01 3A 08 08", "00 11223344")
    host.expect("EC 00 01 60", version)
    host.module.remove()
    host.expect("EC 00 01 30 00", "01")


def test_data_exchange_needs_the_extended_frame(connect):
    reply = connect("enetpad", acks=False).exchange(pn53x.wrap(bytes.fromhex("D4 EC 00 01 30 00")))
    assert pn53x.unwrap(reply) == bytes.fromhex("D5 ED FF 00")


def test_a_long_uid_may_come_with_its_cascade_tag(connect):
    connect("enetpad", "ntag213", cascade_tag=True).expect("D0", "0044 00 08 88 046EF0BAE12280")
    connect("enetpad", "classic1k", cascade_tag=True).expect("D0", CLASSIC)


def test_a_poll_outlasts_a_slow_start_and_lost_frames(connect):
    host = connect("enetpad", "classic1k")
    host.card.startup_time, host.module.field.loss = 0.5, 0.3
    host.expect("D2 02", CLASSIC)
    assert 0.5 < host.clock.now() < 2


@pytest.mark.parametrize("acks", [True, False])
@pytest.mark.parametrize(("pause", "reply"), [(0.5, "0000" + CLASSIC), (2.5, "1F00")])
def test_a_poll_finds_a_card_that_comes_in_time(connect, acks, pause, reply):
    host = connect("enetpad", acks=acks)
    host.port.write(pn53x.wrap(b"\xd4\xd2\x02"))
    assert host.port.read(0.1) == pn53x.ACK * acks
    host.clock.sleep(pause)
    host.module.place(make_card("classic1k"))
    received = host.port.read(0) + host.exchange(b"")
    assert received == pn53x.wrap(bytes.fromhex("D5 D3" + reply))


def test_a_slow_apdu_is_acknowledged_at_once(connect):
    host = connect("enetpad", "javacard")
    host.card.slowness = 50
    host.ask("DE 01")
    host.port.write(pn53x.wrap(bytes.fromhex("D4 EC 00 01 00A40400"), extended=True))
    assert host.port.read(0.1) == pn53x.ACK
    assert host.port.read(49) == b""
    assert host.port.read(2)


def test_an_ultralight_c_login_passes(connect):
    host = connect("enetpad", "ultralightc", raw_exchange=True)
    host.ask("D0")
    assert host.ask("EC 00 01 1A 00")[1][:2] == b"\x00\xaf"
