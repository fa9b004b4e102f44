"""The main job on every module and wire, with each guessed duration at either end of its range."""

import pytest

from bridge.sim.pace import Pace
from tests.cards import (
    COUNT,
    SELECT_APPLET,
    echo,
    get,
    ok,
    put,
    read,
    subtract,
    value_block,
    write,
)
from tests.pairs import pairs
from tests.rig import VirtualRig

pytestmark = pytest.mark.parametrize("pace", [Pace.SHORTEST, Pace.LONGEST])

DATA = bytes(range(16))


def rest(rig):
    rig.rest(1.5)
    assert rig.reader.session is rig.session, "a resting card has raised an event"


def remove_and_tap_again(rig):
    rig.remove()
    rig.await_removal(within=10)
    rig.insert(rig.card)


@pytest.mark.parametrize("setup", pairs("classic1k"))
def test_a_classic_is_read_written_and_debited(setup, pace):
    rig = VirtualRig(setup, variant={"pace": pace})
    put(rig.card, 4, DATA[::-1] + value_block(100, 5))
    rig.login(4)
    rig.expect(read(4), ok(DATA[::-1]))
    rig.expect(write(6, DATA))
    rest(rig)
    rig.expect(subtract(5, 7))
    assert (get(rig.card, 5, count=2), rig.card.writes) == (value_block(93, 5) + DATA, 2)
    remove_and_tap_again(rig)
    rig.login(4)
    rig.expect(read(6), ok(DATA))


@pytest.mark.parametrize("setup", pairs("javacard"))
def test_a_smart_card_runs_each_apdu_once(setup, pace):
    rig = VirtualRig(setup, variant={"pace": pace})
    rig.expect(SELECT_APPLET)
    rig.expect(COUNT, "00 01 90 00")
    rest(rig)
    rig.expect(echo(DATA), ok(DATA))
    rig.expect(COUNT, "00 02 90 00")
    remove_and_tap_again(rig)
    rig.expect(SELECT_APPLET)
