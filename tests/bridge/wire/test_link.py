import random
from contextlib import suppress

import pytest

from bridge.sim.faults import Faults
from ifd.errors import LinkDown, ReplyLost
from tests.rig import VirtualRig


@pytest.mark.parametrize("module", ["pn532", "enetpad", "m102", "yw204"])
def test_it_gets_on_when_both_markers_may_still_be_answered(module):
    rig, dice, answered = VirtualRig(module, faults=Faults(seed=1)), random.Random(1), 0
    rig.line.faults.rate = 0.2
    for _ in range(1500):
        marker = dice.choice(rig.driver.link.framing.markers())
        with suppress(ReplyLost, LinkDown):
            assert rig.driver.link.exchange(marker).command == marker.command
            answered += 1
    assert answered > 750
