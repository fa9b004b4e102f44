"""Where traces of real cards have settled what a card answers."""

import pytest

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.type_a import cascade
from bridge.sim.catalog import make_card

h = bytes.fromhex


def activated(kind, rats, **identity):
    """The card, and its SAK at each cascade level."""
    card = make_card(kind, **identity)
    card.transceive(b"\x26")
    levels = zip((b"\x93\x70", b"\x95\x70"), cascade(card.uid), strict=True)
    saks = b"".join(card.transceive(select + part) for select, part in levels)
    card.transceive(h(rats))
    return card, saks


def test_a_desfire_says_24_at_the_first_cascade_level():
    assert activated("desfire", "E0 80")[1] == h("24 20")


def test_cid_0_is_echoed_and_may_be_left_out():
    card, _ = activated("desfire", "E0 80")
    assert card.transceive(h("0A 00 5A 01 00 00")) == h("0A 00 00")
    assert card.transceive(h("03 6F")) == h("03 00 01")
    assert card.transceive(h("BA 00")) == h("AB 00")


@pytest.mark.parametrize(
    ("rats", "ats", "block"),
    [("E0 80", None, "0A 01 60"), ("E0 81", None, "02 60"), ("E0 80", h("03 48 00"), "0A 00 60")],
)
def test_a_block_for_another_cid_is_ignored(rats, ats, block):
    card, _ = activated("desfire", rats, ats=ats)
    with pytest.raises(NoAnswer):
        card.transceive(h(block))
