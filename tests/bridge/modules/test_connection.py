"""Baud rates: raised where the line holds them, and put back."""

import pytest

from bridge.errors import BridgeError
from bridge.modules.catalog import DRIVERS
from bridge.modules.search import Wiring
from bridge.sim.faults import Fault, Faults
from bridge.station import Station
from ifd.settings import Settings
from tests.rig import VirtualRig

FACTORY = {"m102": 19200, "enetpad": 9600}
each_module = pytest.mark.parametrize("module", FACTORY)


def successor(rig, baud=None):
    station = Station(Wiring("virtual", rig.name, baud), Settings(), rig.clock, rig.open_port)
    station.connect()
    return station


@each_module
@pytest.mark.parametrize(("asked", "rate"), [(None, 115200), (38400, 38400)])
def test_the_rate_is_raised_and_restored(module, asked, rate):
    rig = VirtualRig(f"{module}/classic1k", baud=asked)
    rig.login(4)
    assert rig.module.baud == rate
    rig.station.close()
    assert (rig.module.baud, rig.module.field_on) == (FACTORY[module], False)


@each_module
@pytest.mark.parametrize("fault", Fault)
@pytest.mark.parametrize("step", range(5))
def test_one_fault_does_not_stop_the_change(module, fault, step):
    faults = Faults()
    faults.plan(fault, after=step)
    try:
        rig = VirtualRig(module, faults=faults)
    except BridgeError:
        assert fault in (Fault.SILENCE, Fault.LATE), "only a long wait may need a second try"
    else:
        assert rig.module.baud == rig.port.baud == 115200


@each_module
@pytest.mark.parametrize("seed", range(5))
def test_a_line_that_cannot_hold_it_falls_back_for_good(module, seed, caplog):
    rig = VirtualRig(f"{module}/classic1k", faults=Faults(seed=seed, max_baud=38400))
    rig.replug()
    rig.await_card()
    rig.login(4)
    assert rig.module.baud == FACTORY[module]
    assert caplog.text.count("does not hold") == 1


@each_module
@pytest.mark.parametrize("left_at", [None, 57600])
def test_a_killed_bridges_module_is_found(module, left_at):
    rig = VirtualRig(module, baud=left_at)
    start = rig.clock.now()
    assert successor(rig).connection.baud == 115200
    assert rig.clock.now() - start < 3


def test_an_enetpad_left_fast_goes_back_to_its_factory_rate():
    rig = VirtualRig("enetpad")
    successor(rig).close()
    assert rig.module.baud == 9600


def test_an_m102_that_came_fast_stays_so():
    rig = VirtualRig("m102-115200")
    rig.station.close()
    assert rig.module.baud == 115200


@pytest.mark.parametrize("module", DRIVERS)
def test_a_rate_that_the_module_lacks(module):
    with pytest.raises(BridgeError, match="cannot run at 2400 baud"):
        VirtualRig(module, baud=2400)
