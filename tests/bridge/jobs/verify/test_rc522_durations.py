"""`verify` measures the times that the RC522's driver guesses."""

import pytest

from bridge.jobs.verify.assumptions.rc522 import MEASURED
from bridge.jobs.verify.subject import Subject
from bridge.sim.pace import Pace
from tests.rig import VirtualRig


def measure(setup, pace):
    rig = VirtualRig(setup, variant={"pace": pace})
    subject = Subject(rig.station, rig.driver, False, None, lambda: None, rig.session)
    return rig, [each.run(subject).seconds for each in MEASURED]


@pytest.mark.parametrize("wire", ["rc522", "rc522-i2c", "rc522-spi"])
def test_a_chip_that_is_slow_to_start_a_frame_shows(wire):
    _, (quick, _, quick_r_nak) = measure(f"{wire}/javacard", Pace.SHORTEST)
    _, (slow, _, slow_r_nak) = measure(f"{wire}/javacard", Pace.LONGEST)
    assert [slow - quick, slow_r_nak - quick_r_nak] == pytest.approx([0.012] * 2, abs=0.005)


@pytest.mark.parametrize(("pace", "least"), [(Pace.SHORTEST, 0), (Pace.LONGEST, 0.05)])
def test_a_new_baud_rate_is_timed_and_taken_back(pace, least):
    rig, (_, seconds, r_nak) = measure("rc522/classic1k", pace)
    assert least < seconds < 2 * least + 0.005
    assert (r_nak, rig.module.baud, rig.port.baud) == (None, 115200, 115200)
