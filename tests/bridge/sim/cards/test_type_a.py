import pytest

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.type_a import State
from bridge.sim.catalog import CARD_KINDS, make_card


@pytest.mark.parametrize("kind", [kind for kind in CARD_KINDS if make_card(kind).family == "a"])
@pytest.mark.parametrize("wake", [False, True])
def test_a_request_drops_an_active_or_ready_card_to_idle(selected, kind, wake):
    card, air = selected(kind)
    assert air.uid == card.uid
    for _ in ("active", "ready"):
        with pytest.raises(NoAnswer):
            air.request(wake=wake)
        assert card.state is State.IDLE
        air.request(wake=wake)


def test_a_halted_card_answers_only_wake_up_and_falls_back_to_halt(selected):
    card, air = selected("classic1k")
    air.halt()
    with pytest.raises(NoAnswer):
        air.request(wake=False)
    air.activate(wake=True)
    with pytest.raises(NoAnswer):
        air.transceive(b"\xe0\x80")
    assert card.state is State.HALT
    card.lose_field()
    air.request(wake=False)
