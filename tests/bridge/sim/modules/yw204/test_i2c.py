import pytest

from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_module
from bridge.sim.faults import Fault
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock

REQUEST, NO_CARD = bytes.fromhex("04 10 00 14"), bytes.fromhex("04 10 FF EB")
FIELD_ON, DONE = bytes.fromhex("04 01 01 04"), bytes.fromhex("04 01 00 05")


def yw204(**variant):
    line = Line(make_module("yw204"), work_time=0.01)
    return line, connect(line, "i2c", VirtualClock(), **variant)


def ask(bus, frame, count=4):
    bus.write(0x50, frame)
    bus.clock.sleep(0.1)
    return bus.read(0x50, count)


def test_a_busy_module_does_not_acknowledge():
    _, bus = yw204()
    bus.write(0x50, REQUEST)
    with pytest.raises(OSError):
        bus.read(0x50, 1)
    with pytest.raises(OSError):
        bus.write(0x50, FIELD_ON)
    bus.clock.sleep(0.1)
    assert bus.read(0x50, 5) == NO_CARD + b"\xaa"
    with pytest.raises(OSError):
        bus.read(0x50, 1)


@pytest.mark.parametrize("busy", ["00", "ff"])
def test_or_it_sends_a_filler_and_loses_requests(busy):
    line, bus = yw204(busy=busy)
    bus.write(0x50, REQUEST)
    assert bus.read(0x50, 2).hex() == 2 * busy
    assert ask(bus, FIELD_ON, 1) == NO_CARD[:1]
    assert bus.read(0x50, 2).hex() == 2 * busy
    assert len(line.module.requests) == 1


@pytest.mark.parametrize("fault", [Fault.LOST_REQUEST, Fault.FLIPPED_REQUEST, Fault.NOISY_REQUEST])
def test_a_repeated_reply_outlives_a_damaged_request(fault):
    line, bus = yw204(repeats=True)
    assert ask(bus, REQUEST) == bus.read(0x50, 4) == NO_CARD
    line.faults.plan(fault)
    assert ask(bus, FIELD_ON) == NO_CARD
    assert ask(bus, FIELD_ON) == DONE


@pytest.mark.parametrize("fault", [Fault.FLIPPED_REPLY, Fault.NOISY_REPLY, Fault.PIECES])
def test_damage_lasts_for_one_whole_read(fault):
    line, bus = yw204(repeats=True)
    line.faults.plan(fault)
    ask(bus, REQUEST, 1)
    assert bus.read(0x50, 4) != NO_CARD
    assert bus.read(0x50, 4) == NO_CARD
