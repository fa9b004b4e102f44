import pytest

from ifd.sessions.states import Event, State


@pytest.mark.parametrize("event", Event)
def test_nothing_brings_back_a_card_that_is_gone(event):
    assert State.GONE.after(event) is State.GONE


@pytest.mark.parametrize("state", [State.IDLE, State.INTERRUPTED])
def test_only_waking_selects_a_card(state):
    assert [event for event in Event if state.after(event).is_selected] == [Event.WOKEN]
