import pytest

from tests.cards import store
from tests.rig import VirtualRig


@pytest.mark.parametrize("code", [0xE3, 0xE5])
def test_read_value_may_answer_with_either_code(code):
    rig = VirtualRig("enetpad/classic1k", variant={"e4_reply": code}, allow_native=True)
    rig.login(4)
    rig.expect(store(4, 7))
    rig.expect("FF 00 4E 00 02 E4 04", "00 00 07 00 00 00 90 00")


def test_no_blocking_poll_is_sent_unasked():
    rig = VirtualRig("enetpad")
    assert set(rig.commands_during(lambda: rig.rest(5))) == {0xD0, 0xD8}
