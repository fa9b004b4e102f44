import pytest

from tests.cards import (
    FACTORY_KEY,
    KEY_A,
    KEY_B,
    A,
    B,
    authenticate,
    get,
    load_key,
    ok,
    put,
    read,
    trailer,
    write,
)
from tests.pairs import CLASSIC, holders, pairs
from tests.rig import VirtualRig

DATA = bytes(range(16))


@pytest.fixture(params=pairs("classic1k", "classicmini", "classic4k"))
def rig(request, make_rig):
    return make_rig(request.param)


def test_the_yfrf_200_manuals_examples(rig):
    rig.expect("FF CA 00 00 04", ok(rig.card.uid))
    rig.expect("FF 82 00 00 06 FF FF FF FF FF FF")
    rig.expect("FF 88 00 04 60 00")
    rig.expect("FF 86 00 00 05 01 00 04 60 00")
    rig.expect("FF D6 00 04 10 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F")
    rig.expect("FF B0 00 04 10", ok(DATA))
    rig.expect("FF D7 00 05 05 00 00 00 00 01")
    rig.expect("FF B1 00 05 00", "00 00 00 01 90 00")
    rig.expect("FF D7 00 05 02 03 06")
    rig.expect("FF D7 00 05 05 01 00 00 00 05")
    rig.expect("FF B1 00 05 04", "00 00 00 06 90 00")
    rig.expect("FF B1 00 06 04", "00 00 00 01 90 00")


def test_the_atr_names_the_card(rig):
    # Without a SAK, a Mini passes for a 1K.
    kind = "classic1k" if rig.kind == "classicmini" and not rig.driver.reports_sak else rig.kind
    assert (
        rig.session.atr[13:15].hex()
        == dict(zip(CLASSIC, ("0026", "0001", "0002"), strict=True))[kind]
    )


def test_a_wrong_key_does_not_spoil_the_next_try(rig):
    rig.expect(load_key(FACTORY_KEY))
    rig.expect(load_key(KEY_A, slot=0x4F))
    for _ in range(2):
        rig.expect(authenticate(4, slot=0x4F), "63 00")
        rig.expect(read(4), "63 00")
        rig.expect(authenticate(4))
        rig.expect(read(4), ok(bytes(16)))


def test_only_the_authenticated_sector_is_open(rig):
    rig.expect(read(4), "63 00")
    rig.login(4)
    rig.expect(read(8), "63 00")
    rig.expect(write(8, DATA), "63 00")
    rig.expect(read(6, 48), "63 00")
    rig.expect(read(5), ok(bytes(16)))
    assert rig.card.writes == 0


def test_a_right_key_is_accepted_where_it_may_read_no_data(rig):
    put(rig.card, 7, trailer(data=(0b111, 0b011, 0b000)))
    rig.login(4, KEY_A)
    rig.expect(read(4), "63 00")
    rig.expect(read(5), "63 00")
    rig.expect(read(6), ok(bytes(16)))


def test_a_denied_write_is_refused_even_with_the_same_content(rig):
    put(rig.card, 7, trailer(data=(0b100,) * 3))
    rig.login(4, KEY_A)
    rig.expect(write(4, bytes(16)), "63 00")
    rig.login(4, KEY_B, B)
    rig.expect(write(4, DATA))
    assert get(rig.card, 4) == DATA


def test_several_blocks_and_parts_of_blocks(rig):
    rig.login(4)
    rig.expect(write(4, bytes(range(48))))
    rig.expect(read(4, 48), ok(bytes(range(48))))
    rig.expect(read(5, 20), ok(bytes(range(16, 36))))
    rig.expect(read(4, 0), ok(DATA))
    rig.expect(read(7), "00 00 00 00 00 00 FF 07 80 69 FF FF FF FF FF FF 90 00")


def test_a_run_of_blocks_is_written_whole_or_not_at_all(rig):
    put(rig.card, 7, trailer(data=(0b000, 0b000, 0b010)))
    rig.login(4, KEY_A)
    rig.expect(write(4, bytes(range(48))), "63 00")
    rig.expect(write(6, DATA + trailer()), "6A 80")
    assert rig.card.writes == 0


def test_block_0_is_read_only(rig):
    rig.login(0)
    rig.expect(write(0, get(rig.card, 0)), "63 00")
    rig.expect(read(0), ok(get(rig.card, 0)))


def test_the_sector_stays_open_after_its_keys_change(rig):
    rig.login(4)
    rig.expect(write(7, trailer()))
    rig.rest(1)
    rig.expect(write(4, DATA))
    rig.expect(authenticate(4), "63 00")
    rig.login(4, KEY_B, B)


def test_a_trailer_that_the_key_may_not_write(rig):
    put(rig.card, 7, trailer())
    rig.login(4, KEY_A)
    rig.expect(write(7, trailer(key_a=FACTORY_KEY)), "63 00")
    rig.expect(read(4), ok(bytes(16)))


def test_contradictory_access_bits_never_reach_the_card(rig):
    rig.login(4)
    for bit in range(24):
        access = (0xFF0780 ^ 1 << bit).to_bytes(3)
        rig.expect(write(7, FACTORY_KEY + access + b"\x69" + FACTORY_KEY), "6A 80")
    assert rig.card.writes == 0


def test_a_reset_ends_authentication_but_keeps_keys(rig):
    rig.login(4)
    rig.session.reset()
    rig.expect(read(4), "63 00")
    rig.expect(authenticate(4))


@pytest.mark.parametrize("module", holders("classic1k"))
class TestOnEachModule:
    def test_an_option_lets_a_sector_be_locked(self, make_rig, module):
        rig = make_rig(f"{module}/classic1k", allow_bad_trailers=True)
        rig.login(4)
        rig.expect(write(7, bytes(16)))
        assert get(rig.card, 7) == bytes(16)

    def test_the_large_sectors_of_a_4k(self, make_rig, module):
        rig = make_rig(f"{module}/classic4k")
        put(rig.card, 0xFF, trailer(data=(0b000, 0b010, 0b000)))
        rig.login(0xF2, KEY_A, A)
        rig.expect(write(0xF0, bytes(range(80))))
        rig.expect(write(0xF4, bytes(32)), "63 00")
        rig.expect(write(0xFA, DATA))
        rig.expect(read(0xF0, 240), ok(bytes(range(80)) + bytes(80) + DATA + bytes(64)))

    def test_a_seven_byte_uid(self, make_rig, module):
        uid = bytes.fromhex("04 11 22 33 44 55 66")
        rig = make_rig(f"{module}/classic1k", uid=uid)
        rig.expect("FF CA 00 00 00", ok(uid))
        rig.login(4)

    def test_a_block_beyond_the_card(self, make_rig, module):
        rig = make_rig(f"{module}/classic1k")
        rig.expect(load_key(FACTORY_KEY))
        rig.expect(authenticate(64), "63 00" if rig.session.card.sak is None else "6A 82")


@pytest.mark.parametrize("module", ["pn532", "m102"])
def test_a_wrong_key_is_tried_once_only_on_a_card_that_is_known_to_be_awake(module):
    rig = VirtualRig(f"{module}/classic1k")
    rig.expect(load_key(KEY_A, slot=1))

    def tries():
        rig.module.requests.clear()
        rig.expect(authenticate(4, slot=1), "63 00")
        return sum(KEY_A in request.data for request in rig.module.requests)

    rig.login(4)
    assert tries() == 2
    for pause, expected in [(0, 1), (0.5, 2)]:
        for _ in range(16):
            rig.login(4)
        rig.clock.sleep(pause)
        assert tries() == expected
