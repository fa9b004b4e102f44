import random

import pytest

from bridge.sim.buses.catalog import connect
from bridge.sim.faults import LATENESS, REPLY_FAULTS, SILENCE, Fault
from tests.bridge.sim.modules.rc522.host import ACK, BUSES, Host

every_bus = pytest.mark.parametrize("bus", BUSES)


@every_bus
@pytest.mark.parametrize("wire_time", [True, False])
def test_a_classic_is_written_and_read(bus, wire_time):
    host = Host("classic1k", bus, wire_time=wire_time).select()
    assert host.log_in()
    assert [host.ask("A0 04+"), host.ask("5A" * 16 + "+")] == [ACK, ACK]
    assert host.ask("30 04+") == " ".join(["5A"] * 16) + "+"


def test_the_uart_echoes_addresses_and_a_lost_byte_swaps_them_with_values():
    host = Host(bus="uart", set_up=False)
    assert host.uart(bytes.fromhex("2C 12 2D 34 AC AD")) == bytes.fromhex("2C 2D 12 34")
    assert host.uart(bytes.fromhex("2D 2C 2B")) == bytes.fromhex("2D 2B")
    assert host.uart(b"\xb7") == b""
    assert (host.read(0x2D), host.read(0x2B)) == (0x2C, 0xB7)


@pytest.mark.parametrize(("value", "baud"), [(0xCB, 19200), (0x7A, 115200), (0x1C, 921600)])
def test_a_new_rate_is_echoed_at_the_old_one_and_lasts_until_a_reset(value, baud):
    host = Host(bus="uart", set_up=False)
    assert host.uart(bytes([0x1F, value, 0xB7])) == b"\x1f"
    host.bus.baud = baud
    assert host.uart(b"\xb7\x01\x0f") == b"\x92\x01"
    assert host.module.baud == 9600


def test_spi_reads_several_registers_a_byte_late_up_to_10_mhz():
    bus = Host(set_up=False).bus
    assert bus.transfer(bytes.fromhex("EE 82 00"), 10_000_000) == bytes.fromhex("00 92 20")
    assert bus.transfer(bytes.fromhex("EE 82 00"), 11_000_000) == bytes(3)


@every_bus
def test_a_transaction_is_a_frame_and_so_is_what_it_brings_back(bus):
    host = Host(bus=bus, set_up=False)
    host.read_many(0x37, 20)
    assert host.faults.frames == 2


@every_bus
def test_a_lost_request_changes_nothing(bus):
    host = Host(bus=bus, set_up=False)
    host.faults.plan(Fault.LOST_REQUEST)
    host.write(0x2D, 0x55)
    assert host.read(0x2D) == 0


@every_bus
def test_a_flipped_request_hits_values_and_addresses(bus):
    host, seen = Host(bus=bus, set_up=False), set()
    for _ in range(40):
        host.line.brown_out()
        host.faults.plan(Fault.FLIPPED_REQUEST)
        host.write(0x2D, 0x55)
        seen.add(host.module.read(0x2D, 0))
    assert 0 in seen and 0x54 in seen


@every_bus
@pytest.mark.parametrize("fault", [Fault.LOST_REPLY, Fault.FLIPPED_REPLY, Fault.NOISY_REPLY])
def test_a_damaged_reply_still_empties_the_fifo(bus, fault):
    host = Host(bus=bus, set_up=False)
    host.write(0x09, *b"abcd")
    host.faults.plan(fault)
    assert host.read_many(0x09, 4) != b"abcd"
    assert host.read(0x0A) == 0


@pytest.mark.parametrize("bus", ["i2c", "spi"])
def test_pieces_break_off_and_lateness_hides_the_flags(bus):
    host = Host("ntag213", bus)
    host.faults.plan(Fault.PIECES)
    assert host.read_many(0x37, 4).endswith(b"\xff")
    host.faults.plan(Fault.LATE)
    assert host.ask("26/7") == "44 00"
    assert host.clock.now() > LATENESS


def test_a_silent_chip_is_as_if_unplugged():
    uart, i2c, spi = hosts = [Host(bus=bus) for bus in BUSES]
    for host in hosts:
        host.faults.plan(Fault.SILENCE)
        host.write(0x2D, 0)
    assert uart.read_many(0x37, 1) == b""
    with pytest.raises(OSError):
        i2c.read(0x37)
    assert spi.read(0x37) == 0xFF
    for host in hosts:
        host.clock.sleep(SILENCE)
        assert host.read(0x2D) == 0xE8


@pytest.mark.parametrize("level", [0x00, 0xFF])
def test_miso_floats_to_either_level(level):
    host = Host()
    host.bus = connect(host.line, "spi", host.clock, floating=level)
    host.faults.plan(Fault.LOST_REPLY)
    assert host.read(0x37) == level


@every_bus
@pytest.mark.parametrize("fault", REPLY_FAULTS)
def test_a_fault_on_write_waits_for_the_outcome_of_a_write(bus, fault):
    host = Host("ntag213", bus)
    host.faults.plan(fault, on_write=True)
    host.select().start("A2 04 01020304+")
    host.clock.sleep(0.01)
    host.read(0x37)
    assert host.card.writes == 1 and not host.faults.injected
    host.read_many(0x04, 1)
    assert host.faults.injected == {fault: 1}


@pytest.mark.parametrize("kind", ["classic1k", "ntagi2c", "fm1208", "topaz"])
@pytest.mark.parametrize("wire_time", [True, False])
def test_no_use_of_the_registers_breaks_the_simulator(kind, wire_time):
    host, dice = Host(kind, wire_time=wire_time), random.Random(0)
    for _ in range(150):
        host.start(dice.choice(["52/7", "93 20", "93 23 02/3", "30 00+", "E0 50+"]))
        host.bus.transfer(dice.randbytes(dice.randint(1, 14)), 1_000_000)
        host.clock.sleep(0.002)
        host.set("15 40, 14 83")
