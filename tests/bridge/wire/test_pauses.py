"""A pause of the bridge, at any moment of a command, is not held against the module."""

import sys
from itertools import count

import pytest

from bridge.sim.faults import Fault
from bridge.sim.virtual import VirtualClock
from bridge.wire.stopwatch import Stopwatch
from tests.cards import COUNT, SELECT_APPLET, get, ok, put, read, subtract, value_block
from tests.pairs import WHOLE_MATRIX, holders
from tests.rig import VirtualRig

PAUSE = 12


def send_with_a_pause(rig, command, moment):
    """Return the answer and the number of moments: one before and one after each clock reading."""
    honest, moments = rig.clock.now, count()

    def now():
        if "/sim/" in sys._getframe(1).f_code.co_filename:
            return honest()  # The simulated module shares the clock, and is not paused.
        if next(moments) == moment:
            rig.clock.sleep(PAUSE)
        reading = honest()
        if next(moments) == moment:
            rig.clock.sleep(PAUSE)
        return reading

    rig.clock.now = now
    return rig.send(command), next(moments)


def paused_runs(prepare, command):
    """Yield a rig and its answer for a pause at some moments; in the whole matrix, at each."""
    _, moments = send_with_a_pause(prepare(), command, None)
    assert moments
    for moment in range(0, moments, 1 if WHOLE_MATRIX else moments // 16 | 1):
        yield (rig := prepare()), send_with_a_pause(rig, command, moment)[0]


def purse(firmware):
    rig = VirtualRig(f"{firmware}/classic1k")
    put(rig.card, 5, value_block(100, 5))
    rig.login(4)
    return rig


@pytest.mark.parametrize("firmware", holders("classic1k", each_wire=True))
def test_a_debit_loses_no_frame(firmware):
    for rig, answer in paused_runs(lambda: purse(firmware), subtract(5, 7)):
        assert (answer, get(rig.card, 5)) == (ok(), value_block(93, 5))
        assert rig.station.health().lost_frames == 0


@pytest.mark.parametrize("firmware", holders("classic1k", each_wire=True))
def test_a_pause_while_a_frame_is_lost_does_not_take_the_link_down(firmware):
    def prepare():
        rig = purse(firmware)
        rig.line.faults.plan(Fault.LOST_REQUEST)
        rig.line.faults.plan(Fault.LOST_REQUEST)
        return rig

    for rig, _ in paused_runs(prepare, read(4)):
        assert rig.reader.session is rig.session


@pytest.mark.parametrize("firmware", holders("javacard"))
def test_a_smart_card_gets_its_apdu_once(firmware):
    def prepare():
        rig = VirtualRig(f"{firmware}/javacard", card_timeout=PAUSE - 1)
        rig.expect(SELECT_APPLET)
        return rig

    for rig, answer in paused_runs(prepare, COUNT):
        assert (answer, rig.card.counter) == (ok(b"\0\1"), 1)


def test_a_stopwatch_leaves_out_one_pause_and_no_more():
    stopwatch, readings = Stopwatch(clock := VirtualClock()), []
    for seconds in (1, 30, 1, 30):
        clock.sleep(seconds)
        readings.append(stopwatch.read())
    assert readings == [1, 1, 2, 32]
