import pytest

from atr.card import Family
from bridge.sim.catalog import make_card
from tests.cards import FACTORY_KEY, authenticate, get, load_key, value_block
from tests.pairs import holders


@pytest.fixture(params=holders("classic1k"))
def rig(request, make_rig):
    return make_rig(f"{request.param}/classic1k")


def test_settings_and_their_answers(rig):
    rig.expect("FF 00 48 00 00", b"IFDBRIDGE01")
    rig.expect("FF 00 50 00 00", "90 FF")
    rig.expect("FF 00 51 DF 00", "90 DF")
    rig.expect("FF 00 50 00 00", "90 DF")
    rig.expect("FF 00 41 02 00")
    rig.expect("FF 00 52 00 00")
    rig.expect("FF 00 52 01 00", "6B 00")
    rig.expect("FF 00 40 0F 04 00 00 00 00", "90 03")
    rig.expect("FF 00 40 04 04 01 01 02 01", "90 02")
    rig.expect("FF 00 40 00 04 00 00 00 00", "90 02")
    rig.expect("FF 00 40 00 01 00", "67 00")
    rig.expect("FF 00 4E 00 01 16", "6A 81")
    rig.expect("FF 00 77 00 00", "6A 81")


@pytest.mark.parametrize("value", ["7F", "FE"])
def test_polling_can_be_turned_off(rig, value):
    rig.expect(f"FF 00 51 {value} 00", f"90 {value}")
    rig.place(make_card("classic4k"))
    rig.rest(3)
    assert rig.reader.session is None


def test_the_enetpads_value_commands_and_80_key_slots(rig):
    rig.expect(load_key(FACTORY_KEY, slot=79))
    rig.expect(authenticate(4, slot=79))
    rig.expect("FF D0 00 04 04 00 01 00 00")
    rig.expect("FF D2 00 04 04 05 00 00 00")
    rig.expect("FF D4 00 04 04 02 00 00 00")
    rig.expect("FF B2 00 04", "03 01 00 00 90 00")
    rig.expect("FF D2 00 04 04 FF FF FF FF", "6A 80")
    assert get(rig.card, 4) == value_block(259, 4)


@pytest.mark.parametrize("module", holders("typeb"))
def test_only_the_families_asked_for_are_polled(make_rig, module):
    rig = make_rig(module, families=(Family.A,))
    rig.place(make_card("typeb"))
    rig.rest(3)
    assert rig.reader.session is None
