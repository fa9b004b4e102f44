"""An SPI clock that was lowered is tried again, ever more seldom, and no card notices."""

import logging
import math
from itertools import pairwise
from pathlib import Path

import pytest

from bridge.modules.connecting.line_memory import LineMemory
from bridge.modules.connecting.spi_clock import FIRST_WAIT, LONGEST_WAIT
from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from tests.cards import COUNT, SELECT_APPLET, ok, read
from tests.rig import VirtualRig

on_each_chip = pytest.mark.parametrize("module", ["rc522-spi", "pn532-spi", "pn5180"])
MEMORY = "/dev/spidev0.0", "spi_clock"


def clock_after(rig, seconds):
    """Skips the seconds, as polling through them would take long, and gives the clock in kHz."""
    rig.rest(0.6)
    rig.clock.sleep(seconds)
    rig.rest(0.3)
    return rig.station.connection.spi_clock // 1000


def lower(rig):
    rig.station.tick()
    rig.driver.link.faults += 5
    rig.station.tick()


def remembering(hertz, setup):
    path = Path(str(LineMemory(*MEMORY)))
    path.parent.mkdir(parents=True)
    path.write_text(f'{{"format": 1, "spi_clock": {hertz}}}')
    return VirtualRig(setup), path


def test_the_clock_comes_back_after_ten_seconds_of_interference():
    rig = VirtualRig("rc522-spi/classic1k")
    rig.line.faults.kinds, rig.line.faults.rate = {Fault.FLIPPED_REPLY, Fault.LOST_REPLY}, 0.1
    rig.rest(10)
    rig.line.faults.rate = 0
    assert clock_after(rig, FIRST_WAIT / 2) < 1000
    assert clock_after(rig, FIRST_WAIT / 2) == 1000


@on_each_chip
@pytest.mark.parametrize("holds", [1000, 500, 250])
def test_a_smart_card_keeps_its_state_whether_the_trial_passes_or_fails(module, holds):
    rig, _ = remembering(250_000, f"{module}/javacard")
    rig.expect(SELECT_APPLET)
    rig.bus.late_above = 1000 * holds
    assert clock_after(rig, FIRST_WAIT) == holds
    rig.expect(COUNT, "00 01 90 00")


@on_each_chip
def test_a_trial_in_an_empty_field_loses_no_tap(module):
    rig, _ = remembering(250_000, module)
    rig.bus.late_above = 500_000
    assert clock_after(rig, FIRST_WAIT) == 500
    rig.insert(make_card("classic1k"))
    rig.login(4)


@pytest.mark.parametrize("bit", range(1, 8))
def test_a_trial_that_writes_to_a_wrong_register_costs_a_classic_nothing(bit):
    rig = VirtualRig("rc522-spi/classic1k")
    rig.login(4)
    lower(rig)
    transfer = rig.port.transfer

    def misaddress_fast_writes(data, hertz):
        is_hit = hertz > 500_000 and data[0] < 0x80
        return transfer(bytes([data[0] ^ is_hit << bit]) + data[1:], hertz)

    rig.port.transfer = misaddress_fast_writes
    assert clock_after(rig, FIRST_WAIT) == 500
    assert rig.module.read(0x24, rig.clock.now()) == 0x26  # ModWidth is one bit from the timer.
    rig.expect(read(4), ok(bytes(16)))


def test_each_error_starts_the_wait_again():
    rig = VirtualRig("rc522-spi")
    lower(rig)
    for _ in range(3):
        rig.driver.link.faults += 1
        assert clock_after(rig, 0.9 * FIRST_WAIT) == 500
    assert clock_after(rig, 0.1 * FIRST_WAIT) == 1000


def test_a_bus_that_passes_each_trial_and_then_fails_is_tried_ever_more_seldom():
    rig, raised = VirtualRig("rc522-spi"), [0.0]
    for _ in range(8):
        lower(rig)
        while rig.station.connection.spi_clock < 1_000_000:
            rig.clock.sleep(max(1, (rig.clock.now() - raised[-1]) / 20))
            rig.station.tick()
        raised.append(rig.clock.now())
    waits = [later - earlier for earlier, later in pairwise(raised)]
    expected = [min(FIRST_WAIT * 4**count, LONGEST_WAIT) for count in range(8)]
    assert waits == pytest.approx(expected, rel=0.1)


def test_a_clock_that_has_held_for_hours_comes_back_as_soon_as_the_first_time():
    rig = VirtualRig("rc522-spi")
    for _ in range(2):
        lower(rig)
        assert clock_after(rig, FIRST_WAIT) == 1000
        clock_after(rig, 7200)


@on_each_chip
def test_a_remembered_clock_is_tried_again_and_the_file_follows(module, caplog):
    caplog.set_level(logging.INFO)
    rig, path = remembering(100_000, module)
    rig.bus.late_above = 500_000
    assert clock_after(rig, 0) == 100
    assert (clock_after(rig, FIRST_WAIT), LineMemory(*MEMORY).recall()) == (500, 500_000)
    rig.bus.late_above = math.inf
    assert clock_after(rig, FIRST_WAIT) == 500
    assert (clock_after(rig, 3 * FIRST_WAIT), path.exists()) == (1000, False)
    assert caplog.text.count("going up to") == 2


def test_a_clock_that_the_controller_refuses_is_named_once_and_not_asked_for_again(caplog):
    rig = VirtualRig("rc522-spi/classic1k")
    rig.bus.lowest_hertz = 325_000
    for _ in range(4):
        lower(rig)
        assert clock_after(rig, 0) == 500
    assert caplog.messages[2:] == ["The SPI controller refuses 250 kHz; using 500 kHz."]
