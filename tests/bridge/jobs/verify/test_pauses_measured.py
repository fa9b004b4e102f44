import pytest

from bridge.jobs.verify.assumptions.pauses import AFTER_A_NEW_RATE, AFTER_A_REPLY
from bridge.jobs.verify.run import verify
from bridge.sim.pace import Pace
from tests.rig import VirtualRig

GAP, RATE = AFTER_A_REPLY.what, AFTER_A_NEW_RATE.what
SAM, SELECT = "A reset (19) of the SAM or its empty slot", "A select (D0) that finds no card"
LONGEST = {
    "m102": {GAP: 0.01, RATE: 0.05, SAM: 0.27},
    "yw204": {GAP: 0.01},
    "enetpad": {GAP: 0.01, RATE: 0.05, SELECT: 0.07},
}


@pytest.mark.parametrize("module", LONGEST)
@pytest.mark.parametrize("pace", [Pace.SHORTEST, Pace.LONGEST])
def test_verify_measures_what_the_simulated_module_takes(module, pace):
    rig = VirtualRig(f"{module}/classic1k", connected=False, variant={"pace": pace})
    rate = rig.module.baud
    measured = {each.what: each.seconds for each in verify(rig.station).durations}
    for what, seconds in LONGEST[module].items():
        if pace is Pace.LONGEST:
            assert measured[what] == pytest.approx(seconds, rel=0.25), what
        else:
            assert measured[what] < 0.005, what
    assert rig.module.baud == rate
