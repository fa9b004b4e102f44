"""In its second protocol, a card answers every sequence as a card with only that protocol does."""

import random
from functools import partial

import pytest

from bridge.sim.catalog import make_card
from tests.cards import (
    COUNT,
    FACTORY_KEY,
    KEY_A,
    SELECT_APPLET,
    A,
    add,
    authenticate,
    copy,
    direct,
    echo,
    get,
    load_key,
    put,
    read,
    read_value,
    store,
    subtract,
    write,
)
from tests.pairs import WHOLE_MATRIX, holders
from tests.rig import VirtualRig

h = bytes.fromhex
UID = h("11 22 33 44")
SEEDS = range(20 if WHOLE_MATRIX else 1)
STEPS = 60
LIST_WITHOUT_RATS = (direct("D4 12 24"), direct("D4 4A 01 00"))
BAD_FIRST_BLOCK = UID + h("00 08 04 00") + bytes(8)


def memory_command(dice, blocks):
    block, other = dice.choices(blocks, k=2)
    amount = dice.randrange(100)
    return dice.choice(
        [
            authenticate(block),
            authenticate(4),
            authenticate(4),
            authenticate(block, slot=1),
            read(block, dice.choice([4, 16, 48])),
            read(7),
            write(block, dice.randbytes(dice.choice([4, 16, 32]))),
            store(block, amount),
            add(block, amount),
            subtract(block, amount),
            copy(block, other),
            read_value(block),
        ]
    )


def raw_frame(dice):
    block = dice.choice([4, 5, 6, 8])
    frame = dice.choice(
        [
            bytes([A, 4]) + FACTORY_KEY + UID,
            bytes([0x30, block]),
            bytes([0xA0, block]) + dice.randbytes(16),
            bytes([0xA0, 0]) + BAD_FIRST_BLOCK,
            bytes([0xC1, block, 1, 0, 0, 0]),
            bytes([0xB0, block]),
            h("60"),  # The rest are a Type 2 tag's commands, and one that no card knows.
            h("3A 00 04"),
            h("1B 11 22 33 44"),
            h("A2 00 01 02 03 04"),
            h("77 01"),
        ]
    )
    return direct(dice.choice([h("D4 40 01"), h("D4 42")]) + frame)


def any_classic_command(dice, blocks):
    return memory_command(dice, blocks) if dice.random() < 0.5 else raw_frame(dice)


def smart_card_command(dice):
    return dice.choice(
        [
            SELECT_APPLET,
            COUNT,
            echo(dice.randbytes(dice.randrange(1, 40))),
            h("00 A4 04 00 02 12 34"),
            h("80 01 00 00"),
        ]
    )


def holding(module, kind, **traits):
    rig = VirtualRig(module)
    rig.insert(make_card(kind, UID, **traits))
    rig.expect(load_key(KEY_A, slot=1))
    return rig


def answers(rig, command, seed):
    """Each command of a seeded sequence with its answer. The card is watched now and then."""
    dice, conversation = random.Random(f"{rig.firmware} {seed}"), []
    for _ in range(STEPS):
        apdu = command(dice)
        conversation.append(f"{apdu.hex(' ')} -> {rig.send(apdu).hex(' ')}")
        rig.rest(dice.choices([0, 0.1, 1.1], weights=[20, 3, 1])[0])
    return conversation


def assert_answers_as_a_classic(rig, command, seed, first=()):
    plain = holding(rig.firmware, "classic1k")
    put(plain.card, 0, get(rig.card, 0))  # Block 0 holds the SAK.
    for each in (rig, plain):
        for apdu in first:
            each.send(apdu)
        each.login(4)
    blocks = [4, 5, 6, 4, 5, 6, 8, 0]
    # An M102GPC reports no SAK for a smart card. The reader then cannot know its size.
    if (rig.session.card.sak is None) == (plain.session.card.sak is None):
        blocks.append(64)
    command = partial(command, blocks=blocks)
    assert answers(rig, command, seed) == answers(plain, command, seed)
    assert get(rig.card, 0, 64) == get(plain.card, 0, 64)


@pytest.mark.parametrize("module", holders("classic1k"))
def test_a_classic_with_sak_00_ignores_get_version(module):
    rig = holding(module, "classic1k", sak=0x00)
    rig.login(4)
    rig.expect(direct("D4 42 60"), "D5 43 01 90 00")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("module", holders("classic1k"))
def test_a_classic_with_sak_00_answers_as_a_classic(module, seed):
    assert_answers_as_a_classic(holding(module, "classic1k", sak=0x00), any_classic_command, seed)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("module", holders("fm1208"))
def test_a_dual_card_answers_as_a_classic_after_a_key(module, seed):
    """Its listing had RATS, so a frame by direct transmit would be an APDU."""
    assert_answers_as_a_classic(holding(module, "fm1208"), memory_command, seed)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("module", holders("fm1208"))
def test_a_dual_card_that_is_listed_without_rats_answers_as_a_classic(module, seed):
    rig = holding(module, "fm1208")
    assert_answers_as_a_classic(rig, any_classic_command, seed, first=LIST_WITHOUT_RATS)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("module", "sak"), [*((each, 0x28) for each in holders("fm1208")), ("m102", 0x08)]
)
def test_a_dual_card_answers_as_a_smart_card_after_a_select(module, sak, seed):
    dual, plain = holding(module, "fm1208", sak=sak), holding(module, "javacard")
    dual.login(4)
    for rig in (dual, plain):
        rig.expect(SELECT_APPLET)
    assert answers(dual, smart_card_command, seed) == answers(plain, smart_card_command, seed)


def test_a_classic_with_sak_00_is_watched_as_a_classic_while_the_field_is_off():
    def commands_in_a_second(rig):
        rig.login(4)
        rig.expect(direct("D4 32 01 00"), "D5 33 90 00")
        return rig.commands_during(lambda: rig.rest(1))

    clone, plain = holding("m102", "classic1k", sak=0x00), holding("m102", "classic1k")
    assert commands_in_a_second(clone) == commands_in_a_second(plain)
