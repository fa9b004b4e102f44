from dataclasses import replace

import pytest

from bridge.health import Health, State
from bridge.sim.faults import Fault
from tests.rig import VirtualRig

RECORD = bytes.fromhex(f"01 03 3FF8{0:012} {1:016} {2:016} {3:016} {4:016}") + b"why"


def test_format_1_on_the_wire():
    health = Health(State.BLIND, "why", 1.5, 1, 2, 3, 4)
    assert (bytes(health), Health.parse(RECORD)) == (RECORD, health)
    wordy = bytes(replace(health, cause="x" + "ü" * 500, seconds_since_answer=None))
    assert len(wordy) == 264
    assert Health.parse(wordy) == replace(health, cause="x" + "ü" * 110, seconds_since_answer=None)


@pytest.mark.parametrize("record", [RECORD[:41], b"\x02" + RECORD[1:], b"\x01\x04" + RECORD[2:]])
def test_another_record_says_nothing(record):
    assert Health.parse(record) is None


@pytest.mark.parametrize("firmware", ["m102", "rc522"])
def test_the_counts_outlast_the_module(firmware):
    rig = VirtualRig(firmware, connected=False)
    assert rig.station.health() == Health(State.NO_MODULE, "", None, 0, 0, 0, 0)
    rig.rest(10)
    rig.line.faults.plan(Fault.LOST_REPLY)
    rig.rest(10)
    health = rig.station.health()
    assert (health.state, health.lost_frames, health.link_drops) == (State.READY, 1, 0)
    assert health.seconds_since_answer < 1

    rig.line.faults.dead_above = 0
    rig.rest(60)
    gone = rig.station.health()
    assert (gone.summary, gone.link_drops) == (
        "waiting for the module: the module stopped answering",
        1,
    )
    assert gone.seconds_since_answer >= 59

    rig.line.faults.dead_above = 10**7
    rig.line.brown_out()
    rig.rest(30)
    back = rig.station.health()
    assert (back.state, back.lost_frames, back.link_drops) == (State.READY, gone.lost_frames, 1)
