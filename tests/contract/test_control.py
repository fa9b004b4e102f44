import pytest

from bridge.sim.catalog import make_card
from ifd import errors
from tests.cards import SELECT_APPLET, ok
from tests.pairs import holders, pairs
from tests.rig import VirtualRig, as_bytes

TYPES = {"classic1k": 2, "ntag213": 2, "desfire": 1, "felica": 3, "typeb": 4, "iso15693": 0}


def control(rig, number, data=""):
    return rig.reader.control(0x42000000 + number, as_bytes(data))


@pytest.mark.parametrize("setup", pairs(*TYPES))
def test_the_card_type(setup):
    rig = VirtualRig(setup)
    number = TYPES[rig.kind]
    assert control(rig, 2300) == bytes([number]) + (rig.card.uid if number == 2 else b"")


@pytest.mark.parametrize("module", holders("typeb"))
def test_a_wish_holds_until_its_card_is_removed(module):
    rig = VirtualRig(f"{module}/classic1k")
    assert (control(rig, 2530, "04 03"), rig.session.gone) == (b"", True)
    rig.rest(5)
    assert rig.reader.session is None
    rig.insert(make_card("typeb"))
    assert control(rig, 2110, SELECT_APPLET) == ok()
    rig.insert(make_card("classic1k"))
    with pytest.raises(errors.Unsupported):
        control(rig, 2110, SELECT_APPLET)


@pytest.mark.parametrize("module", holders("fm1208"))
class TestWishesForTypeA:
    def test_a_wish_ends_after_a_minute(self, module):
        rig = VirtualRig(f"{module}/classic1k")
        control(rig, 2530, "01")
        rig.rest(59)
        assert rig.reader.session is None
        rig.await_card()

    def test_the_order_decides_for_a_card_that_is_both(self, module):
        rig = VirtualRig(f"{module}/fm1208")
        for order in ("02 01", "01 02"):
            control(rig, 2530, order)
            rig.await_card()
            assert control(rig, 2300)[0] == int(order[:2])


def test_a_bad_wish_keeps_the_card():
    rig = VirtualRig("m102/classic1k")
    for wish, error in [
        ("", errors.BadData),
        ("02 09", errors.BadData),
        ("03", errors.Unsupported),
    ]:
        with pytest.raises(error):
            control(rig, 2530, wish)
    assert not rig.session.gone


@pytest.mark.parametrize(
    ("apdu", "answer"),
    [
        ("", "67 00"),
        ("00 A4 00 00", "68 00"),
        ("FF B0 00 04 10", "6A 81"),
        ("FF 00 50 00 00", "90 FF"),
    ],
)
def test_an_escape_answers_with_a_status_word(apdu, answer):
    assert control(VirtualRig("m102"), 3500, apdu) == as_bytes(answer)
