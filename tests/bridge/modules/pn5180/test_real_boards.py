"""What a real PN5180 may do, where its data sheet is silent or other drivers show it."""

from itertools import pairwise

import pytest

from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from bridge.sim.pace import Pace
from tests.cards import KEY_A, authenticate, load_key, ok, read, write
from tests.rig import VirtualRig

WIRINGS = ["pn5180", "pn5180-busy"]
DATA = bytes(range(16))


def write_and_read(rig):
    rig.insert(make_card("classic1k"))
    rig.login(4)
    rig.expect(write(4, DATA))
    rig.expect(read(4), ok(DATA))


@pytest.mark.parametrize("wiring", WIRINGS)
def test_registers_that_change_during_long_reads_are_no_bus_fault(wiring):
    rig = VirtualRig(f"{wiring}/ntag216")
    for pages in range(20, 60):
        rig.expect(read(4, 4 * pages), ok(bytes(rig.card.memory[16 : 16 + 4 * pages])))
        rig.rest(0.05)
    assert (rig.driver.link.faults, rig.station.connection.spi_clock) == (0, 1_000_000)


def test_the_firmware_may_add_to_the_reload_value_of_timer_1():
    rig = VirtualRig("pn5180", variant={"timer_delay": 7})
    write_and_read(rig)
    assert rig.driver.link.faults == 0


def test_a_field_that_another_reader_prevents_is_forced_on(caplog):
    rig = VirtualRig("pn5180", connected=False)
    rig.module.senses_other_field = True
    rig.station.connect()
    write_and_read(rig)
    rig.driver.antenna.cycle()
    assert ["another reader" in each for each in caplog.messages] == [True]


def test_a_field_that_stays_off_is_reported_once_and_tried_again(caplog):
    rig = VirtualRig("pn5180", connected=False)
    rig.module.transceiver.drive_field = lambda on: None
    rig.station.connect()
    rig.rest(0.5)
    assert ["does not come on" in each for each in caplog.messages] == [True]
    del rig.module.transceiver.drive_field
    write_and_read(rig)


@pytest.mark.parametrize("passes_crc", [True, False])
def test_a_felica_is_read_whether_or_not_its_crc_would_reach_the_host(passes_crc):
    rig = VirtualRig("pn5180/felica", variant={"passes_felica_crc": passes_crc})
    idm = rig.card.uid.hex()
    rig.expect(f"FF 00 00 00 0A 0A 04 {idm}", f"0B 05 {idm} 00 90 00")


RF_COMMANDS, OF_AN_EXCHANGE, EVERY_COMMAND = (0x11, 0x16, 0x17), (3, 5, 9, 10), range(0x18)


def time_of_a_read(rig):
    rig.login(4)
    start = rig.clock.now()
    rig.expect(read(4), ok(DATA))
    return rig.clock.now() - start


@pytest.mark.parametrize("seconds", [0.00105, 0.004, 0.01])
@pytest.mark.parametrize("opcodes", [RF_COMMANDS, EVERY_COMMAND])
def test_a_slow_chip_loses_no_frame_once_it_is_connected(opcodes, seconds):
    rig = VirtualRig("pn5180", connected=False)
    rig.module.command_times = dict.fromkeys(opcodes, seconds)
    rig.station.connect()
    rig.module.lost_frames = 0
    write_and_read(rig)
    assert (rig.module.lost_frames, rig.driver.link.faults) == (0, 0)
    assert rig.station.connection.spi_clock == 1_000_000
    assert opcodes is EVERY_COMMAND or time_of_a_read(rig) < 0.015


def test_the_first_pauses_are_the_proven_drivers():
    rig, times = VirtualRig("pn5180", connected=False), []
    transfer = rig.bus.transfer
    rig.bus.transfer = lambda *frame: times.append(rig.clock.now()) or transfer(*frame)
    rig.station.connect()
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert min(gaps[:50]) >= 0.005 > 0.0015 > min(gaps)


@pytest.mark.parametrize("seconds", [0.00105, 0.01])
def test_pauses_follow_a_chip_that_slows_down_and_recovers(seconds):
    rig = VirtualRig("pn5180")
    rig.module.command_times = dict.fromkeys(EVERY_COMMAND, seconds)
    rig.place(make_card("classic1k"))
    rig.await_card(within=20)  # Each command learns its pause from its own losses.
    rig.login(4)
    rig.expect(write(4, DATA))
    pauses = rig.driver.link.host.pauses
    assert max(map(pauses.seconds, OF_AN_EXCHANGE)) >= seconds
    rig.remove()
    rig.await_removal()
    rig.module.command_times = {}
    rig.clock.sleep(3600)
    rig.rest(1)
    write_and_read(rig)
    assert {pauses.seconds(opcode) for opcode in OF_AN_EXCHANGE} == {0.001}


@pytest.mark.parametrize("pace", Pace)
@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_wrong_key_is_no_bus_fault_however_long_the_chip_waits(wiring, pace):
    rig = VirtualRig(f"{wiring}/classic1k", variant={"pace": pace})
    rig.expect(load_key(KEY_A))
    rig.expect(authenticate(4), "63 00")
    rig.login(4)
    assert rig.driver.link.faults == 0


@pytest.mark.parametrize("pace", [Pace.USUAL, Pace.LONGEST])
@pytest.mark.parametrize("level", [True, False])
def test_busy_is_followed_whatever_its_level_in_a_reset(level, pace, caplog):
    rig = VirtualRig("pn5180-busy", variant={"busy_in_reset": level, "pace": pace})
    write_and_read(rig)
    assert (rig.driver.link.host.follows_busy, caplog.messages) == (True, [])


def test_interference_does_not_leave_the_pauses_long():
    rig = VirtualRig("pn5180")
    rig.line.faults.rate, rig.line.faults.kinds = 0.2, {Fault.LOST_REPLY}
    rig.rest(10)
    rig.line.faults.clear()
    rig.clock.sleep(60)
    rig.rest(10)  # The higher SPI clocks are tried again too.
    assert rig.driver.link.host.pauses.seconds(0x05) == 0.001
