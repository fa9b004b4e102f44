"""The PN5180's commands, its pins, and its side of type A."""

import pytest

from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from tests.bridge.sim.modules.pn5180.host import (
    BAD_COMMAND,
    COLLISION,
    DAMAGED,
    IRQ_STATUS,
    RECEIVED,
    RX_STATUS,
    TIMER_1,
    Pn5180Host,
    h,
)

TYPE_A = "00 80"
AUTHENTICATE = "0C FFFFFFFFFFFF 60 04 420BC208"


def test_it_has_only_spi():
    host = Pn5180Host()
    with pytest.raises(ValueError, match="pn5180 has only SPI, and no UART"):
        host.module.board.require_wire("uart")
    with pytest.raises(ValueError, match="only SPI"):
        connect(host.line, "i2c", host.clock)


def test_registers_and_versions():
    host = Pn5180Host(firmware=(3, 5))
    assert host.ask("07 10 04", 4) == h("00 04 05 03")
    host.command("00 0C 78560400", "01 0C 01000000", "02 0C FF0FFFFF")
    assert host.ask("04 0C", 4) == h("79 06 04 00")
    host.command("03 0C 01 0F000000 0C 02 F0000000 0C 03 3C000000")
    assert host.ask("05 0C 02", 8) == h("3C000000 04000000")


@pytest.mark.parametrize(
    "frame",
    ["04", "04 2A", "00 0C 00", "00 13 00000000", "07 F0 20", "09 00 26", "11 80 00", "EE 00"],
)
def test_a_bad_command_only_sets_a_flag(frame):
    host = Pn5180Host()
    host.command(frame)
    assert host.register(IRQ_STATUS) == BAD_COMMAND | 0x04


# The second is how an RC522's FIFO is emptied.
@pytest.mark.parametrize("frame", ["04 0C", "14 80", "0A 00"])
def test_an_unread_reply_swallows_the_next_command(frame):
    host = Pn5180Host()
    host.command(frame, "00 0C 01000000")
    assert host.register(0x0C) == 0


def test_a_frame_is_lost_while_busy_or_too_fast():
    host = Pn5180Host()
    host.transfer("11 00 80")
    host.transfer("00 0C 01000000")
    assert 0.0003 < host.wait() < 0.001
    host.transfer("00 0C 02000000", hertz=7_000_001)
    assert (host.register(0x0C), host.module.lost_frames) == (0, 1)


@pytest.mark.parametrize("way", ["restart", "pin", "soft"])
def test_a_reset(way):
    host = Pn5180Host(config=TYPE_A)
    host.command("00 0C 01000000", "00 03 FFFF0F00")
    if way == "pin":
        host.module.drive_reset(False, host.clock.now())
        host.clock.sleep(10e-6)
        assert not host.busy
        host.module.drive_reset(True, host.clock.now())
    elif way == "soft":
        host.transfer("01 00 00010000")
    else:
        host.module.restart()
    assert host.wait() == pytest.approx(0.0025, abs=20e-6)
    assert (host.register(IRQ_STATUS), host.register(0x0C), host.module.field_on) == (4, 0, False)


def test_the_eeprom_is_really_written():
    host = Pn5180Host()
    host.command("06 7F", "12 93 20", "06 40 AB", "12 00 19 00000000")
    host.module.restart()
    host.command("11 00 80")
    assert (host.ask("07 40 01", 1), host.register(0x19)) == (b"\xab", 0)
    assert (host.module.eeprom_writes, len(host.module.forbidden_frames)) == (2, 4)


@pytest.mark.parametrize("wire_time", [True, False])
def test_a_classic(wire_time):
    host = Pn5180Host("classic1k", config=TYPE_A, wire_time=wire_time)
    assert host.select() == 0x08
    host.transfer(AUTHENTICATE)
    assert (0.002 < host.wait() < 0.003) == wire_time
    assert host.transfer("FF") == b"\0"
    assert (host.exchange("A0 04"), host.status) == (b"\x0a", DAMAGED | 4 << 13 | 1)
    assert host.exchange("5A" * 16) == b"\x0a"
    host.expect("30 04", "5A" * 16)
    host.crc(False)
    host.module.place(host.cards[0])
    host.expect("52", None, bits=7)  # It is still enciphered.
    host.command("02 00 BFFFFFFF")
    host.expect("52", "04 00", bits=7)


@pytest.mark.parametrize("flaw", ["key", "crc", "leaves"])
def test_a_failed_authentication(flaw):
    host = Pn5180Host("classic1k", config=TYPE_A)
    host.select()
    host.crc(flaw != "crc")
    host.transfer(AUTHENTICATE.replace("FF", "00") if flaw == "key" else AUTHENTICATE)
    if flaw == "leaves":
        host.module.remove()
    assert host.wait() < 0.01
    assert host.transfer("FF") in (b"\1", b"\2")
    assert not host.register(0x00) & 0x40


def test_silence_leaves_the_chip_waiting_and_the_data_stale():
    host = Pn5180Host("classic1k", config=TYPE_A)
    host.crc(False)
    host.expect("26", "04 00", bits=7)
    assert host.state == 1
    host.expect("26", None, bits=7)
    assert (host.state, host.register(RX_STATUS), host.ask("0A 00", 2)) == (4, 0, h("04 00"))
    host.command("01 00 03000000", "09 07 26")
    assert host.register(IRQ_STATUS) & BAD_COMMAND


def test_timer_1_runs_from_the_frames_end_until_an_answer():
    host = Pn5180Host("classic1k", config=TYPE_A)
    host.crc(False)
    host.command("00 0C 6A000000", "00 0F 3D081000")  # 106 ticks of 53 kHz are 2 ms.
    for flag in (RECEIVED, TIMER_1):
        host.send("26", bits=7)
        host.clock.sleep(0.0019)
        assert not host.register(IRQ_STATUS) & TIMER_1
        host.clock.sleep(0.0002)
        assert host.register(IRQ_STATUS) & (RECEIVED | TIMER_1) == flag
    assert host.module.spent.air == pytest.approx(0.00245, abs=0.0001)


@pytest.mark.parametrize("config", ["04 84", "01 81", "00 81", "00 8D", "FF 80"])
def test_a_wrong_configuration_is_silence(config):
    host = Pn5180Host("classic1k", config=config)
    host.crc(False)
    assert host.exchange("26", bits=7) is None


def test_cards_need_time_to_start_and_to_forget():
    host = Pn5180Host("classic1k")
    host.module.field.reset_time = 0.005
    host.command("11 00 80", "16 00")
    host.crc(False)
    host.expect("26", None, bits=7)
    host.select()
    host.command("17 00", "16 00")
    host.clock.sleep(0.005)
    host.crc(False)
    host.expect("26", None, bits=7)
    host.expect("26", "04 00", bits=7)


def test_a_collision_and_the_first_bits_place():
    uids = "11 22 33 44", "11 26 33 45"
    host = Pn5180Host(*(make_card("classic1k", h(uid)) for uid in uids), config=TYPE_A)
    host.crc(False)
    host.expect("26", "04 00", bits=7)
    assert host.exchange("93 20") == h("11 02 00 00 00")
    assert host.status == COLLISION | 10 << 19 | 5
    host.command("01 12 40020000")
    assert host.exchange("93 31 11 00", bits=1) == h("26 33 45 45")
    assert host.status == COLLISION | 2 << 19 | 4
    host.command("01 12 C0000000")
    host.expect("93 33 11 06", "20 33 45 41", bits=3)
    host.command("02 12 3FFEFFFF")
    host.exchange("93 33 11 06", bits=3)
    assert host.status & DAMAGED


def test_without_the_chips_parity_every_ninth_bit_is_the_hosts():
    host = Pn5180Host("classic1k", config=TYPE_A)
    host.crc(False)
    host.command("02 18 FFF7FFFF", "02 12 FFFBFFFF")
    host.expect("26", "04 00 02", bits=7)
    assert host.exchange("93 41 00", bits=2)[:2] == h("42 17")
    assert host.exchange("93 20") is None


def test_the_host_may_make_the_crc_at_424():
    host = Pn5180Host("javacard", config=TYPE_A)
    host.select()
    host.crc(False)
    assert host.exchange("E0 80 31 73")[:3] == h("0D 78 77")
    host.clock.sleep(0.001)
    host.crc(True)
    host.expect("D0 11 0A", "D0")
    host.expect("B2", None)
    host.command("11 02 82")
    host.expect("B2", "A3")
    host.crc(False)
    host.expect("B2 67 C7", "A3 6F C6")
    host.expect("B2 67 C6", None)


def test_the_air_can_fail():
    host = Pn5180Host("ntag213", config=TYPE_A)
    host.select()
    host.module.field.garble(0.002)
    assert host.exchange("30 00") and host.status & DAMAGED
    host.send("30 00")
    host.clock.sleep(0.001)
    host.module.remove()
    assert host.receive() and host.status & DAMAGED


def test_faults_on_the_bus():
    host = Pn5180Host("ntag213", config=TYPE_A)
    host.select()
    faults = host.line.faults
    faults.plan(Fault.LOST_REQUEST)
    host.command("00 0C 01000000")
    faults.plan(Fault.FLIPPED_REPLY)
    assert [host.register(0x0C).bit_count() for _ in range(2)] == [1, 0]
    faults.plan(Fault.LATE, on_write=True)
    assert host.exchange("30 04")
    assert host.exchange("A2 04 01020304") is None
    host.clock.sleep(1.5)
    assert host.receive() == b"\x0a"


def test_the_byte_count_grows_even_within_one_read():
    host = Pn5180Host("ntag213", config=TYPE_A)
    host.select()
    host.send("3A 00 27")
    pairs = [host.ask("05 13 13", 8) for _ in range(100)]
    counts = [pair[0] for pair in pairs]
    assert counts[10:] == sorted(counts[10:]) and len(set(counts)) > 20
    assert any(pair[0] < pair[4] for pair in pairs)
