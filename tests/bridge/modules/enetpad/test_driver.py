from dataclasses import replace

import pytest

from atr.card import Family, Kind
from bridge.sim.catalog import make_card
from tests.cards import COUNT, SELECT_APPLET, ok, store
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


def only_this_card_acts(rig, card, other):
    """Before a reset, and after each of several."""
    for count in range(1, 5):
        rig.expect(SELECT_APPLET)
        rig.expect(COUNT, ok(count.to_bytes(2)))
        rig.rest(1)
        rig.reader.power_up(rig.session)
    assert (card.counter, list(other.apdus), rig.session.gone) == (4, [], False)


@pytest.mark.parametrize("lists_two", [False, True])
@pytest.mark.parametrize("is_second", [False, True])
def test_a_card_that_arrives_just_before_the_poll_for_the_ats(lists_two, is_second):
    rig = VirtualRig("enetpad", variant={"lists_two": lists_two})
    uids = [bytes.fromhex("04 FF 00 00 00 00 01"), bytes.fromhex("04 00 00 00 00 00 02")]
    card, other = (make_card("javacard", uid) for uid in (uids[::-1] if is_second else uids))
    other.ats = bytes.fromhex("05 78 80 70 02")
    poll, listings = rig.module.commands[0xDE], []

    def poll_with_both(data):
        if other not in rig.module.field.cards:
            rig.module.add(other)
        listings.append(poll.run(data))
        return listings[-1]

    rig.module.commands[0xDE] = replace(poll, run=poll_with_both)
    rig.insert(card)
    assert (listings[0][0], listings[0][6:13]) == (1 + lists_two, uids[0])
    announced = rig.session.card
    assert (announced.kind, announced.uid, announced.ats) == (Kind.ISO_DEP_A, card.uid, card.ats)
    only_this_card_acts(rig, card, other)


@pytest.mark.parametrize("lists_two", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_two_type_b_cards_in_either_order(lists_two, seed):
    rig = VirtualRig("enetpad", variant={"lists_two": lists_two}, families=(Family.B,))
    rig.module.field.random.seed(seed)
    cards = {uid: make_card("typeb", uid) for uid in (b"\1\2\3\4", b"\5\6\7\x08")}
    for each in cards.values():
        rig.add(each)
    rig.await_card(within=10)
    only_this_card_acts(rig, cards.pop(rig.session.card.uid), *cards.values())


@pytest.mark.parametrize("kind", ["javacard", "typeb"])
def test_a_module_that_looks_for_two_cards_serves_one(kind):
    rig = VirtualRig(f"enetpad/{kind}", variant={"lists_two": True})
    rig.expect(SELECT_APPLET)
    rig.expect(COUNT, ok(b"\0\1"))
