"""A PN532 whose guessed durations are at either end of their ranges."""

import pytest

from bridge.modules.pn532 import status_pause
from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from bridge.sim.pace import Pace
from tests.cards import COUNT, SELECT_APPLET, direct, ok, read
from tests.rig import VirtualRig

on_each_wire = pytest.mark.parametrize("wire", ["pn532", "pn532-i2c", "pn532-spi"])
SLOW = {"pace": Pace.LONGEST}
VERSION = direct("D4 02"), "D5 03 32 01 06 07 90 00"


@on_each_wire
def test_a_slow_chip_is_woken_after_a_power_down_at_the_first_try(wire):
    rig = VirtualRig(f"{wire}/classic1k", variant=SLOW)
    faults = rig.driver.link.faults
    rig.expect(direct("D4 16 F0"), "D5 17 00 90 00")
    rig.expect_reader(*VERSION)
    assert rig.driver.link.faults == faults


@on_each_wire
def test_a_slow_chip_is_served_again_after_a_restart(wire):
    rig = VirtualRig(wire, baud=115200 if wire == "pn532" else None, variant=SLOW)
    rig.rest(1)
    rig.line.brown_out()
    rig.insert(make_card("classic1k"))
    rig.login(4)


@on_each_wire
def test_a_chip_that_is_slow_to_abort_its_poll_loses_one_frame_at_most(wire):
    rig = VirtualRig(wire, variant=SLOW)
    faults = rig.driver.link.faults
    for _ in range(8):
        rig.rest(0.3)
        rig.expect_reader(*VERSION)
    assert rig.driver.link.faults - faults <= 1


@on_each_wire
@pytest.mark.parametrize("pace", [Pace.SHORTEST, Pace.LONGEST])
@pytest.mark.parametrize("kind", ["classic1k", "felica"])
def test_an_idle_chip_finds_a_card_however_long_a_try_takes(wire, pace, kind):
    rig = VirtualRig(wire, variant={"pace": pace})
    rig.rest(6)
    rig.place(make_card(kind))
    rig.await_card(within=1.5)
    assert rig.session.card.uid == rig.card.uid


def test_a_chip_that_needs_the_long_pause_on_spi_loses_no_apdu_and_keeps_its_clock():
    rig = VirtualRig("pn532-spi/javacard", variant=SLOW)
    rig.expect(SELECT_APPLET)
    for count in range(1, 9):
        rig.expect(COUNT, ok(count.to_bytes(2)))
    assert (rig.driver.link.faults, rig.station.connection.spi_clock) == (0, 1_000_000)


def test_occasional_losses_on_spi_leave_the_pause_short():
    rig = VirtualRig("pn532-spi/classic1k")
    rig.login(4)
    for _ in range(4):
        rig.line.faults.plan(Fault.LOST_REQUEST)
        rig.expect(read(4), ok(bytes(16)))
        rig.rest(1)
    assert rig.driver.link.faults == 4
    assert rig.driver.link.port.status_pause.seconds == status_pause.SHORT


@pytest.mark.parametrize("wire", ["pn532-i2c", "pn532-spi"])
def test_a_slow_ack_is_no_fault(wire):
    rig = VirtualRig(f"{wire}/classic1k", variant=SLOW)
    start = rig.clock.now()
    rig.driver.ping()
    assert (rig.clock.now() - start >= 0.015, rig.driver.link.faults) == (True, 0)


def test_a_chip_that_is_slow_to_change_its_baud_rate_is_still_raised_and_restored():
    rig = VirtualRig("pn532", variant=SLOW)
    assert rig.module.baud == 460800
    rig.station.close()
    assert rig.module.baud == 115200
