import pytest

from bridge.sim.cards.card import NoAnswer
from bridge.sim.catalog import CARD_KINDS, make_card, make_module


def test_each_kind_has_its_own_uid():
    assert len({make_card(kind).uid for kind in CARD_KINDS}) == len(CARD_KINDS)


@pytest.mark.parametrize(
    ("name", "variant", "cause"),
    [
        ("acr122", {}, "choose from yw204"),
        ("yw204", {"add_opcode": 0x18}, "0x16 or 0x17"),
        ("m102", {"baud": 300}, "19200"),
        ("enetpad", {"colour": "red"}, "colour"),
    ],
)
def test_a_bad_module_names_its_cause(name, variant, cause):
    with pytest.raises(ValueError, match=cause):
        make_module(name, **variant)


def test_an_identity_changes_only_what_a_card_says(selected):
    card, air = selected("classic1k", atqa=0x0F01, sak=0x28)
    assert card.memory == make_card("classic1k").memory
    with pytest.raises(NoAnswer):
        air.transceive(b"\xe0\x80")
    assert air.activate(wake=False) == (b"\x01\x0f", 0x28)
    air.authenticate(0x60, 4, b"\xff" * 6)


def test_an_ats_need_not_make_sense_and_is_one_cards_own(selected):
    _, air = selected("desfire", sak=0, ats=b"\x09")
    assert air.transceive(b"\xe0\x80") == b"\x09"
    assert make_card("desfire").ats == bytes.fromhex("06 75 77 81 02 80")


@pytest.mark.parametrize(
    ("kind", "identity", "cause"),
    [
        ("topaz", {"atqa": 4}, "type A"),
        ("topaz", {"uid": bytes(7)}, "4 bytes"),
        ("type4", {"uid": bytes(4)}, "7 bytes"),
        ("ntag213", {"ats": b"\x01"}, "no ATS"),
        ("ntag213", {"sak": 256}, "a SAK one"),
        ("ntag213", {"atqa": -1}, "two bytes"),
        ("phone", {"ats": bytes(255)}, "1 to 254"),
    ],
)
def test_a_bad_card_names_its_cause(kind, identity, cause):
    with pytest.raises(ValueError, match=cause):
        make_card(kind, **identity)
