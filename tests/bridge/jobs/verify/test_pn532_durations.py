"""The durations that `verify` measures on a PN532, against those that the simulator was given."""

import pytest

from bridge.jobs.verify.assumptions.pn532 import MEASURED
from bridge.jobs.verify.run import verify
from bridge.sim.pace import Pace
from tests.rig import VirtualRig


@pytest.mark.parametrize(
    ("setup", "board", "pace", "a_try", "after_an_abort", "before_a_poll"),
    [
        ("pn532", None, Pace.USUAL, 0.005, 0, None),
        ("pn532/javacard", None, Pace.USUAL, 0.005, 0, None),
        ("pn532/classic1k", None, Pace.LONGEST, 0.05, 0.01, None),
        ("pn532-spi/classic1k", None, Pace.USUAL, 0.005, 0, 0),
        ("pn532-spi/classic1k", "slow-status", Pace.USUAL, 0.005, 0, 0.001),
        ("pn532-spi/classic1k", None, Pace.LONGEST, 0.05, 0, 0.01),
    ],
)
def test_verify_finds_the_chips_times(setup, board, pace, a_try, after_an_abort, before_a_poll):
    rig = VirtualRig(setup, connected=False, board=board, variant={"pace": pace})
    found = {each.what: each.seconds for each in verify(rig.station).durations}
    assert [found[each.what] for each in MEASURED] == [
        pytest.approx(a_try, rel=0.25),
        after_an_abort,
        before_a_poll,
    ]
