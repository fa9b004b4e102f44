"""What `verify` measures on a PN5180."""

import pytest

from bridge.jobs.verify.assumptions.pn5180 import MEASURED
from bridge.jobs.verify.run import verify
from tests.rig import VirtualRig


@pytest.mark.parametrize(
    ("wiring", "expected"),
    [
        ("pn5180-busy", [0.0001, 0.003, 0.008, 0.0015, 0.0027, None]),
        ("pn5180", [None] * 5 + [0.012]),
    ],
)
def test_it_finds_the_chips_own_times(wiring, expected):
    rig = VirtualRig(wiring, connected=False)
    rig.module.command_times = {0x11: 0.003, 0x16: 0.008, 0x17: 0.0015}
    found = {each.what: each.seconds for each in verify(rig.station).durations}
    assert [found[each.what] for each in MEASURED] == pytest.approx(expected, abs=0.0002)
