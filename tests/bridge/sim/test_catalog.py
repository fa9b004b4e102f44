import pytest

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
