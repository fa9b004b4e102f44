import pytest

from atr.card import Family
from bridge.modules.cards.pn53x_targets import first_listed, listed

h = bytes.fromhex
PAIRS = [
    (Family.A, "0004 20 04 11111111 0578807002", "0344 20 07 04222222222222 067577810280"),
    (Family.A, "0004 08 04 11111111", "0004 20 04 22222222 01"),
    (Family.B, "50 11111111 00000000 008171 01 10", "50 22222222 00000000 008171 02 2000"),
    (Family.FELICA, "14 01" + "11" * 16 + "0003", "12 01" + "22" * 16),
]


@pytest.mark.parametrize(("family", "first", "second"), PAIRS)
def test_each_of_two_cards_reads_as_it_does_alone(family, first, second):
    alone = [first_listed(family, h(f"01 01 {each}")) for each in (first, second)]
    assert None not in alone
    assert listed(family, h(f"02 01 {first} 02 {second}")) == dict(enumerate(alone, 1))


@pytest.mark.parametrize(("family", "first", "second"), PAIRS)
def test_a_list_that_is_cut_short_keeps_its_first_card(family, first, second):
    listing, alone = h(f"02 01 {first} 02 {second}"), first_listed(family, h(f"01 01 {first}"))
    found = [first_listed(family, listing[:size]) for size in range(len(listing))]
    assert found[:3] == [None] * 3
    assert all(card == alone for card in found[2 + len(h(first)) :])
