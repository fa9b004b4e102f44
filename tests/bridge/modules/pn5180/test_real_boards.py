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
