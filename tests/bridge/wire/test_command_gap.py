import pytest

from bridge.sim.virtual import VirtualClock
from bridge.wire.command_gap import PAUSE, CommandGap

READ, WRITE = 1, 2


def pause_after(command, history):
    """`history` has, for each prompt request, the command before it and whether it was answered."""
    clock = VirtualClock()
    gap = CommandGap(clock)
    for before, is_answered in history:
        gap.note_reply(before)
        gap.note_outcome(gap.just_answered, is_answered)
    gap.note_reply(command)
    gap.wait()
    return clock.now()


@pytest.mark.parametrize(
    ("history", "pauses"),
    [
        ([(READ, False)] * 2, (0, 0)),
        ([(READ, False)] * 3, (PAUSE, PAUSE)),
        ([(READ, True), *[(READ, False)] * 9], (0, 0)),
        ([(READ, True), *[(WRITE, False)] * 3], (0, PAUSE)),
    ],
    ids=["two losses", "always deaf", "noise on a quick module", "deaf after one command"],
)
def test_a_pause_is_made_only_where_prompt_requests_never_get_through(history, pauses):
    assert (pause_after(READ, history), pause_after(WRITE, history)) == pauses
