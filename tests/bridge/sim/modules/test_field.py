import random

import pytest

from bridge.sim.cards.card import CardError, NoAnswer
from bridge.sim.cards.type_a import State
from bridge.sim.catalog import make_card
from bridge.sim.modules.field import Collision, Field, Pull
from bridge.sim.modules.front_end import TypeAFrontEnd
from bridge.sim.modules.iso_dep import IsoDepFrontEnd

SELECT_APPLET = bytes.fromhex("00A4040006 F00102030405")
COUNT, ECHO = bytes.fromhex("80EC0000"), bytes.fromhex("80EE0000 01 AA")


def classic(uid):
    return make_card("classic1k", bytes.fromhex(uid))


def wallet(*cards):
    field = Field()
    field.switch(True)
    field.family = cards[0].family
    for card in cards:
        field.add(card)
    return field, TypeAFrontEnd(field)


def in_protocol():
    field, air = wallet(make_card("javacard"))
    air.activate(wake=False)
    reader = IsoDepFrontEnd(field, fsdi=2)
    reader.rats()
    reader.exchange(SELECT_APPLET)
    field.card.apdus.clear()
    return field, reader


def after_a_failed_apdu():
    """The card has counted to 1, and none of its three answers has come through."""
    field, reader = in_protocol()
    for _ in range(3):
        field.lose_next(bool, answer=True)
    with pytest.raises(NoAnswer):
        reader.exchange(COUNT)
    assert field.card.counter == 1
    return field, reader


def test_cards_come_and_go():
    one, two, three = (make_card("classic1k") for _ in range(3))
    field, _ = wallet(one, two, three, two)
    assert (field.cards, field.card) == ([one, three, two], two)
    field.remove(two)
    field.remove(two)
    assert (field.cards, field.card) == ([one, three], three)
    field.place(two)
    assert field.cards == [two]
    field.remove()
    assert field.card is None


def test_the_card_with_a_one_wins_and_the_two_answer_in_turn():
    loser, winner = make_card("ntag213"), classic("89000000")
    _, air = wallet(winner, loser)
    assert air.activate(wake=False) == (b"\x44\x00", 0x08)
    assert (air.uid, loser.state) == (winner.uid, State.IDLE)
    air.activate(wake=False)
    assert (air.uid, winner.state) == (loser.uid, State.IDLE)


def test_a_loser_that_was_halted_halts_again():
    loser, winner = classic("10000000"), classic("10000080")
    _, air = wallet(loser, winner)
    for _ in range(2):
        air.activate(wake=False)
        air.halt()
    air.activate(wake=True)
    assert (loser.state, winner.state) == (State.HALT, State.ACTIVE)


@pytest.mark.parametrize("seed", range(30))
def test_halting_each_winner_finds_every_card(seed):
    dice = random.Random(seed)
    uids = {bytes(dice.choices([4, 5, 0x84], k=dice.choice([4, 7, 10]))) for _ in range(6)}
    cards = [make_card("javacard") for _ in uids]
    for card, uid in zip(cards, sorted(uids), strict=True):
        card.uid = uid
    _, air = wallet(*cards)
    found = set()
    for _ in uids:
        air.activate(wake=False)
        found.add(air.uid)
        air.halt()
    assert found == uids


def test_a_split_byte_keeps_its_place():
    field, air = wallet(classic("13570000"), classic("13770000"))
    air.request(wake=False)
    assert field.overlay(b"\x93\x20").collision == 13
    assert field.transceive("a", bytes.fromhex("93 36 13 37")) == bytes.fromhex("40 0000 64")


def test_twins_pass_until_they_differ():
    one, two = make_card("ultralight"), make_card("ultralight")
    two.memory[16] = 1
    _, air = wallet(one, two)
    air.activate(wake=False)
    assert air.read(0) == one.memory[:16]
    with pytest.raises(Collision):
        air.read(4)


def test_only_the_card_that_writes_is_pulled():
    tag, other = make_card("ultralight"), classic("00000001")
    field, air = wallet(tag, other)
    air.activate(wake=False)
    field.pull = Pull.AFTER
    with pytest.raises(NoAnswer):
        air.write_page(4, b"abcd")
    assert field.cards == [other]


@pytest.mark.parametrize("answer", [False, True])
def test_a_card_has_acted_only_if_it_was_the_answer_that_was_lost(answer):
    field, air = wallet(make_card("ultralight"))
    field.lose_next(lambda frame: frame[0] == 0xA2, answer)
    air.activate(wake=False)
    with pytest.raises(NoAnswer):
        air.write_page(4, b"abcd")
    assert field.card.writes == answer
    air.write_page(4, b"abcd")


def test_a_lost_authentication_leaves_the_cipher_out_of_step():
    field, air = wallet(make_card("classic1k"))
    air.activate(wake=False)
    field.lose_next(lambda frame: frame[0] == 0x60, answer=True)
    with pytest.raises(NoAnswer):
        air.authenticate(0x60, 4, b"\xff" * 6)
    with pytest.raises(NoAnswer):
        air.read(4)


@pytest.mark.parametrize("answer", [False, True])
def test_so_does_any_lost_frame_after_it(answer):
    field, air = wallet(make_card("classic1k"))
    air.activate(wake=False)
    air.authenticate(0x60, 4, b"\xff" * 6)
    field.lose_next(bool, answer)
    for _ in range(2):
        with pytest.raises(NoAnswer):
            air.read(4)
    air.activate(wake=False)
    air.authenticate(0x60, 4, b"\xff" * 6)
    assert air.read(4) == bytes(16)


def test_loss_strikes_both_ways_and_a_seed_repeats_it_with_the_uids():
    def run(seed):
        field, air = wallet(classic("08112233"))
        field.random.seed(seed)
        field.loss, uids = 0.1, []
        for _ in range(1000):
            field.switch(False)
            field.switch(True)
            try:
                air.request(wake=False)
            except NoAnswer:
                continue
            uids.append(field.card.uid)
        return uids

    assert run(1) == run(1) != run(2)
    assert 770 < len(run(1)) < 850


def test_a_slow_start_counts_from_the_first_poll_of_each_power_up():
    field, air = wallet(make_card("classic1k"))
    field.card.startup_time = 0.08
    for _ in range(2):
        for pause in (5, 0.07):
            field.wait(pause)
            with pytest.raises(NoAnswer):
                air.request(wake=True)
        field.wait(0.02)
        air.request(wake=True)
        field.switch(False)
        field.switch(True)


@pytest.mark.parametrize("answer", [False, True])
@pytest.mark.parametrize("pcb", [0x02, 0xA2])
def test_a_lost_block_is_recovered(answer, pcb):
    field, reader = in_protocol()
    for _ in range(2):
        field.lose_next(lambda frame: frame[0] & ~1 == pcb, answer)
    assert reader.exchange(b"\x80\xee\0\0\x60" + bytes(96)) == bytes(96) + b"\x90\x00"
    assert len(field.card.apdus) == 1


def test_going_on_after_a_failed_apdu_runs_the_next_one_twice():
    _, reader = after_a_failed_apdu()
    assert reader.exchange(COUNT) == bytes.fromhex("0003 9000")


def test_going_on_after_a_failed_apdu_can_bring_its_answer_for_the_next_one():
    field, reader = after_a_failed_apdu()
    field.lose_next(bool)
    assert reader.exchange(ECHO) == bytes.fromhex("0001 9000")
    assert list(field.card.apdus) == [COUNT]


@pytest.mark.parametrize("block", ["A2", "A3", "02 9000", "B2", "F2 01"])
def test_recovery_from_a_card_that_always_answers_wrongly_ends(block):
    field, reader = in_protocol()
    heard = []
    field.card.transceive = lambda frame: heard.append(frame) or bytes.fromhex(block)
    with pytest.raises(NoAnswer):
        reader.exchange(ECHO)
    assert len(heard) == 3


def test_in_a_weak_field_a_host_that_activates_anew_has_no_apdu_run_twice_or_mixed_up():
    field, reader = in_protocol()
    failures = 0
    for number in range(2000):
        data, field.loss = number.to_bytes(2) * 20, 0.3
        try:
            assert reader.exchange(b"\x80\xee\0\0\x28" + data) == data + b"\x90\x00"
        except CardError:
            failures, field.loss = failures + 1, 0
            field.add(field.card)
            TypeAFrontEnd(field).activate(wake=False)
            reader.rats()
            reader.exchange(SELECT_APPLET)
    assert 0 < failures < 1500
    echoes = [apdu for apdu in field.card.apdus if apdu != SELECT_APPLET]
    assert len(set(echoes)) == len(echoes)


@pytest.mark.parametrize(
    ("timed", "gap", "kept"), [(True, 0.0049, True), (True, 0.0051, False), (False, 0, False)]
)
def test_a_card_sits_out_a_short_gap_in_the_field(timed, gap, kept):
    field, _ = in_protocol()
    field.timed, field.reset_time = timed, 0.005
    field.drive(False)
    field.wait(gap)
    field.drive(False)
    field.drive(True)
    assert field.card.selected == kept


def test_a_card_that_is_lifted_in_a_short_gap_is_reset():
    field, _ = wallet(make_card("phone"))
    field.timed, field.reset_time, uid = True, 0.005, field.card.uid
    field.drive(False)
    field.add(field.card)
    field.drive(True)
    assert field.card.uid != uid


def test_deselect_is_repeated():
    field, reader = in_protocol()
    field.lose_next(lambda frame: frame == b"\xc2")
    reader.deselect()
    assert field.card.state is State.HALT


@pytest.mark.parametrize(("kind", "request_"), [("typeb", "1D 00"), ("iso15693", "50")])
def test_the_yw204_offers_no_time_slots(connect, kind, request_):
    host, other = connect("yw204", kind), make_card(kind)
    other.uid = b"\x00" + other.uid[1:]
    host.module.add(other)
    host.expect("01 01")
    host.expect("05 42" if kind == "typeb" else "05 31")
    host.fails(request_)
    host.module.remove(other)
    assert host.ask(request_)[0] == 0
