import pytest

from tests.cards import FACTORY_KEY, authenticate, get, load_key, ok, put, read, store, write
from tests.pairs import TYPE_2, pairs


@pytest.fixture(params=pairs(*TYPE_2))
def rig(request, make_rig):
    return make_rig(request.param)


def test_the_yfrf_200_manuals_examples(rig):
    assert rig.session.atr[12:15] == bytes.fromhex("03 00 03")
    rig.expect("FF CA 00 00 00", ok(rig.card.uid))
    rig.expect("FF D6 00 04 04 00 01 02 03")
    rig.expect("FF B0 00 04 04", "00 01 02 03 90 00")
    rig.expect("FF B0 00 04 10", ok(get(rig.card, 4, 4, size=4)))


def test_many_pages_at_once(rig):
    rig.expect(write(4, bytes(range(48))))
    rig.expect(read(5, 42), ok(bytes(range(4, 46))))


def test_a_refusal_costs_nothing(rig):
    end = len(rig.card.memory) // 4
    rig.expect(read(end), "63 00")
    rig.expect(write(0, bytes(4)), "63 00")
    rig.expect(write(end - 1, bytes(8)), "63 00")
    assert rig.card.writes == 0
    rig.expect(read(0), ok(get(rig.card, 0, 4, size=4)))


def test_a_run_that_meets_a_locked_page_is_undone(rig):
    put(rig.card, 4, bytes(range(100, 116)), size=4)
    rig.expect(write(2, bytes([0, 0, 1 << 6, 0])))
    rig.expect(write(4, bytes(16)), "63 00")
    assert get(rig.card, 4, 4, size=4) == bytes(range(100, 116))


def test_what_only_a_classic_does(rig):
    rig.expect(load_key(FACTORY_KEY))
    rig.expect(authenticate(4), "6A 81")
    rig.expect(store(4, 1), "6A 81")
    rig.expect(write(4, bytes(6)), "67 00")
