"""The modules with a firmware of their own, when that takes as long as it may."""

import pytest

from bridge.sim.catalog import make_card
from bridge.sim.pace import Pace
from ifd.reader import SAM
from tests.cards import COUNT, SELECT_APPLET, ok, read
from tests.rig import VirtualRig

WIRES = ["m102", "yw204", "yw204-i2c", "yw204-i2c-00", "enetpad", "enetpad-no-ack"]


def slow(setup, **options):
    return VirtualRig(setup, variant={"pace": Pace.LONGEST}, **options)


@pytest.mark.parametrize("wire", WIRES)
def test_once_connected_no_request_is_lost_or_late(wire):
    rig = slow(wire)
    faults = rig.driver.link.faults
    rig.insert(make_card("javacard"))
    rig.expect(SELECT_APPLET)
    for count in range(1, 4):
        rig.expect(COUNT, ok(count.to_bytes(2)))
    rig.place(make_card("classic1k"))
    rig.await_card(within=20)
    rig.login(4)
    rig.expect(read(4), ok(bytes(16)))
    rig.remove()
    rig.await_removal(within=15)
    assert rig.driver.link.faults == faults


@pytest.mark.parametrize("module", ["m102", "enetpad"])
def test_the_baud_rate_is_still_raised(module):
    assert slow(module).module.baud == 115200


@pytest.mark.parametrize("setup", ["m102/ntag213", "yw204/classic1k", "yw204/typeb"])
def test_a_removal_from_a_weak_field_is_not_taken_for_a_dead_link(setup):
    rig = slow(setup)
    driver = rig.driver
    driver.antenna.note_lost_frames()
    rig.remove()
    start = rig.clock.now()
    assert driver.wake(rig.session.card) is None
    assert 10 < rig.clock.now() - start < 15


@pytest.mark.parametrize("commands", ["new", "old"])
def test_a_sam_that_is_slow_to_reset(commands):
    rig = VirtualRig("m102", variant={"pace": Pace.LONGEST, "sam": commands}, sam=True)
    rig.rest(3)
    sam = rig.reader.session_in(SAM)
    answers = [rig.reader.transmit(sam, apdu).data for apdu in (SELECT_APPLET, COUNT)]
    assert answers == [ok(), ok(b"\0\1")]


def test_a_phone_stays_announced_through_a_power_cycle():
    rig = slow("m102/phone")
    rig.session.cycle_power()
    rig.rest(2)
    assert rig.reader.session is rig.session
