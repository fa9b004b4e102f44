"""How a smart card's presence is checked in each situation."""

from itertools import product

import pytest

from ifd.sessions.iso_dep_watch import Situation, Watch, choose_watch
from ifd.sessions.states import State

ACTIVE, IN_USE, IDLE = State.ACTIVE, State.IN_USE, State.IDLE


@pytest.mark.parametrize(
    ("situation", "watch"),
    [
        (Situation(ACTIVE, has_r_nak=True), Watch.R_NAK),
        (Situation(IN_USE, has_r_nak=True), Watch.R_NAK),
        (Situation(IN_USE, has_r_nak=True, is_fragile=True), Watch.R_NAK),
        (Situation(IN_USE, has_r_nak=True, allows_probe_apdus=False), Watch.R_NAK),
        (Situation(IN_USE, has_r_nak=True, needs_reactivation=True), Watch.R_NAK),
        (Situation(ACTIVE, has_r_nak=True, needs_reactivation=True), Watch.REACTIVATE),
        (Situation(IDLE, has_r_nak=True), Watch.REACTIVATE),
        (Situation(ACTIVE), Watch.REACTIVATE),
        (Situation(IDLE, prefers_a_probe=True), Watch.REACTIVATE),
        (Situation(ACTIVE, prefers_a_probe=True, needs_reactivation=True), Watch.REACTIVATE),
        (Situation(ACTIVE, prefers_a_probe=True), Watch.PROBE_APDU),
        (Situation(IN_USE), Watch.PROBE_APDU),
        (Situation(IN_USE, is_fragile=True), Watch.MODULE_ONLY),
        (Situation(IN_USE, allows_probe_apdus=False), Watch.MODULE_ONLY),
    ],
)
def test_the_choice(situation, watch):
    assert choose_watch(situation) is watch


def test_no_check_disturbs_what_an_application_is_doing():
    for state, *facts in product(State, *[(False, True)] * 5):
        now = Situation(state, *facts)
        watch = choose_watch(now)
        assert not (watch is Watch.REACTIVATE and state.is_used)
        assert not (watch is Watch.PROBE_APDU and (now.is_fragile or not now.allows_probe_apdus))
        assert not (watch is Watch.R_NAK and not now.has_r_nak)
