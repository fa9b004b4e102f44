"""What a real PN5180 may do, where its data sheet is silent or other drivers show it."""

import pytest

from bridge.sim.catalog import make_card
from tests.cards import ok, read, write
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
