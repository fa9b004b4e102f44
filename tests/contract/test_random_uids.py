"""Whether a UID is random is learnt from the card, not from its first byte."""

import pytest

from bridge.sim.catalog import make_card
from tests.cards import SELECT_APPLET, ok
from tests.pairs import holders
from tests.rig import VirtualRig

# The kind, its UID, and how many of those bytes it keeps.
RANDOM = [
    ("desfire", "80 72 6B E8", 1),
    ("javacard", "C3 72 6B E8", 0),
    ("classic1k", "5F 72 6B E8", 1),
    ("typeb", "7C 15 E9 46", 0),
    ("felica", "02 FE 4C D8 A3 17 5B 90", 2),
]
FIXED = [(kind, uid) for kind, uid, _ in RANDOM[1:]] + [("classic1k", "08 72 6B E8")]


def card_with(kind, uid, steady):
    card = make_card(kind, bytes.fromhex(uid))
    card.steady_bytes = steady
    return card


def rig_for(module, kind):
    rig = VirtualRig(f"{module}/{kind}")
    rig.remove()
    rig.session.end()
    return rig


@pytest.mark.parametrize(
    ("module", "kind", "uid", "steady"), [(m, *row) for row in RANDOM for m in holders(row[0])]
)
def test_one_tap_is_one_insertion(module, kind, uid, steady):
    rig = rig_for(module, kind)
    rig.insert(card_with(kind, uid, steady))
    announced = rig.send("FF CA 00 00 00")
    for step in (rig.reader.power_up, rig.reader.power_down) * 2:
        rig.rest(1.1)
        if kind == "classic1k":
            rig.login(4)
        elif kind != "felica":
            assert rig.send(SELECT_APPLET) in (ok(), b"\x6a\x82")
        step(rig.session)
    rig.expect("FF CA 00 00 00", announced)
    assert rig.reader.session is rig.session
    assert (ok(rig.card.uid) != announced) == rig.driver.has_field_switch
    rig.remove()
    rig.rest(2)
    assert rig.reader.session is None


@pytest.mark.parametrize(
    ("module", "kind", "uid"), [(m, *row) for row in FIXED for m in holders(row[0])]
)
def test_a_swap_of_fixed_uids_is_seen_even_while_the_field_is_off(module, kind, uid):
    rig, size = rig_for(module, kind), len(bytes.fromhex(uid))
    rig.insert(card_with(kind, uid, size))
    rig.session.invalidate()
    rig.driver.set_field(False)
    rig.place(card_with(kind, uid[:-2] + "00", size))
    rig.driver.set_field(True)
    first = rig.session
    rig.await_card(within=30)
    assert first.gone
    rig.expect("FF CA 00 00 00", ok(rig.card.uid))


@pytest.mark.parametrize("module", holders("desfire"))
def test_a_swap_of_random_uids_is_seen(module):
    rig = VirtualRig(f"{module}/desfire", uid=bytes.fromhex("80 72 6B E8"))
    first = rig.session
    rig.insert(make_card("desfire", bytes.fromhex("80 11 22 33")))
    assert first.gone


@pytest.mark.parametrize("module", holders("javacard"))
@pytest.mark.parametrize("steady", [(1, 4), (4, 1)])
def test_a_like_card_beside_it_is_not_taken_for_it(module, steady):
    rig = VirtualRig(module)
    rig.insert(card_with("javacard", "80 72 6B E8", steady[0]))
    rig.add(other := card_with("javacard", "FF FF FF FF", steady[1]))
    for _ in range(2):
        rig.reader.power_down(rig.session)
        rig.expect(SELECT_APPLET)
    assert SELECT_APPLET not in other.apdus


@pytest.mark.parametrize("module", holders("javacard"))
def test_an_unused_card_with_a_short_fixed_uid_gets_no_apdu(module):
    rig = VirtualRig(f"{module}/javacard", uid=bytes.fromhex("80 72 6B E8"))
    rig.rest(2)
    assert (rig.session.gone, list(rig.card.apdus)) == (False, [])
