"""A card is whatever it proves to be, and stays so while it is watched."""

from itertools import product

import pytest

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.catalog import make_card
from ifd.formats.crc import with_crc
from tests.cards import (
    COUNT,
    DESFIRE_VERSION,
    FACTORY_KEY,
    SELECT_APPLET,
    add,
    authenticate,
    direct,
    get,
    load_key,
    ok,
    put,
    read,
    read_value,
    store,
    write,
)
from tests.pairs import WITH_RAW_FRAMES, holders
from tests.rig import VirtualRig

h = bytes.fromhex
BLOCK = bytes(range(16))
with_smart_cards = pytest.mark.parametrize("module", holders("fm1208"))


def holding(module, card):
    rig = VirtualRig(module)
    rig.insert(card)
    return rig


def chip(rig, command):
    answer = rig.send(direct(b"\xd4" + (h(command) if isinstance(command, str) else command)))
    assert answer[-2:] == ok()
    return answer[2:-2]


def seconds_until_gone(rig):
    rig.remove()
    start = rig.clock.now()
    while rig.reader.session and rig.clock.now() < start + 5:
        rig.rest(0.01)
    return rig.clock.now() - start


def assert_rests_and_leaves(rig, still_works):
    rig.rest(3)
    assert rig.reader.session is rig.session
    still_works()
    rig.rest(1.5)
    plain = holding(rig.firmware, make_card("classic1k", bytes(range(1, 1 + len(rig.card.uid)))))
    plain.login(4)
    plain.rest(1)
    assert seconds_until_gone(rig) < max(0.7, seconds_until_gone(plain) + 0.3)


@pytest.mark.parametrize("module", holders("classic1k"))
@pytest.mark.parametrize(("atqa", "uid"), [(4, None), (0, None), (0x44, h("04 11 22 33 44 55 66"))])
def test_a_classic_with_sak_00(module, atqa, uid):
    rig = holding(module, make_card("classic1k", uid, atqa=atqa, sak=0))
    rig.expect(read(4), "63 00")
    rig.expect(load_key(bytes(6)))
    assert rig.send(authenticate(4)) in (h("63 00"), *[h("6A 81")] * bool(uid))
    rig.login(4)
    for apdu in (write(4, BLOCK), store(5, 10), add(5, 1)):
        rig.expect(apdu)
    rig.expect(read_value(5), "00 00 00 0B 90 00")
    rig.reader.power_up(rig.session)
    rig.expect(read(4), "63 00")
    assert chip(rig, h("40 01 60 04") + FACTORY_KEY + rig.card.uid[-4:]) == b"\0"
    assert_rests_and_leaves(rig, lambda: rig.expect(read(4), ok(BLOCK)))


@pytest.mark.parametrize("module", holders("ntag213"))
def test_an_ntag_refuses_a_classics_key_at_no_cost(module):
    rig = VirtualRig(f"{module}/ntag213")
    put(rig.card, 41, h("04 00 00 04  93 05 00 00  11 22 33 44"), size=4)
    rig.expect(load_key(FACTORY_KEY))
    rig.expect(authenticate(4), "6A 81")
    assert (rig.card.counter, rig.card.failed_logins) == (0, 0)
    assert chip(rig, "42 1B 11 22 33 44")[0] == 0
    assert rig.commands_during(lambda: rig.expect(authenticate(4), "6A 81")) == []
    rig.expect(read(8, 4), ok(bytes(4)))


@with_smart_cards
@pytest.mark.parametrize("sak", [0x28, 0x20])
def test_the_classic_inside_a_smart_card_by_direct_transmit(module, sak):
    rig = holding(module, make_card("fm1208", sak=sak))
    login = h("40 01 60 04") + FACTORY_KEY + rig.card.uid
    put(rig.card, 4, BLOCK)
    rig.expect(SELECT_APPLET)
    chip(rig, "12 24")
    assert chip(rig, "4A 01 00").endswith(rig.card.uid)
    assert chip(rig, login.replace(FACTORY_KEY, bytes(6))) == b"\x14"
    assert chip(rig, login) == b"\0"
    rig.rest(3)
    assert chip(rig, "40 01 30 04") == b"\0" + BLOCK
    chip(rig, "12 34")
    chip(rig, "4A 01 00")
    assert chip(rig, b"\x40\x01" + SELECT_APPLET) == b"\0" + ok()
    chip(rig, "12 24")
    chip(rig, "4A 01 00")
    assert chip(rig, login) == b"\0"
    assert_rests_and_leaves(rig, lambda: rig.expect(read(4), ok(BLOCK)))


@with_smart_cards
@pytest.mark.parametrize("sak", [0x28, 0x20])
def test_a_key_turns_a_dual_card_into_a_classic_unless_that_would_cost_its_state(module, sak):
    rig = holding(module, make_card("fm1208", sak=sak))
    rig.login(4)
    rig.expect(write(4, BLOCK))
    rig.expect(SELECT_APPLET)
    rig.expect(authenticate(4), "6A 81")
    rig.expect(COUNT, "00 01 90 00")
    rig.reader.power_up(rig.session)
    rig.login(4)
    rig.expect(read(4), ok(BLOCK))


@with_smart_cards
@pytest.mark.parametrize("kind", ["javacard", "desfire", "phone"])
def test_a_smart_card_without_a_classic_is_none_the_worse_for_a_key(module, kind):
    rig = VirtualRig(f"{module}/{kind}")
    rig.expect(load_key(FACTORY_KEY))
    assert rig.send(authenticate(4)) in (h("6A 81"), h("63 00"))
    rig.rest(2)
    rig.expect(*(DESFIRE_VERSION[0] if kind == "desfire" else [SELECT_APPLET]))


@pytest.mark.parametrize("module", holders("ntagi2c"))
def test_the_session_registers_of_an_ntag_i2c(module):
    rig = VirtualRig(f"{module}/ntagi2c")
    chip(rig, "42 C2 FF")
    chip(rig, "42 03 00 00 00")
    rig.expect(read(0), "63 00")
    registers = ok(h("01 00 F8 48 08 01 01 00"))
    assert_rests_and_leaves(rig, lambda: rig.expect(read(0xF8, 8), registers))


class WithOwnLogin(Ultralight):
    """Page 8 is behind a command that the bridge does not know."""

    is_open = False

    def _end_selection(self, state):
        super()._end_selection(state)
        self.is_open = False

    def _execute(self, frame):
        if frame == h("77 01"):
            self.is_open = True
            return b"hello"
        if frame == h("30 08") and not self.is_open:
            raise NoAnswer
        return super()._execute(frame)


@pytest.mark.parametrize(
    ("module", "own_crc"),
    [*product(WITH_RAW_FRAMES, (False, True)), ("enetpad", False)],
)
def test_a_login_by_unknown_frames(module, own_crc):
    rig = holding(module, WithOwnLogin(h("04 11 22 33 44 55 66")))
    finish = with_crc if own_crc else bytes
    chip(rig, "32 02 00 0B 0D")
    if own_crc:
        chip(rig, "08 63 02 00 63 03 00")
    assert chip(rig, b"\x42" + finish(h("77 01"))) == b"\0" + finish(b"hello")
    assert_rests_and_leaves(rig, lambda: rig.expect(read(8), ok(get(rig.card, 2))))


@pytest.mark.parametrize("module", WITH_RAW_FRAMES)
def test_a_smart_card_that_gets_raw_blocks_keeps_its_state(module):
    rig = VirtualRig(f"{module}/javacard")
    assert chip(rig, b"\x42\x02" + SELECT_APPLET) == h("00 02 90 00")
    rig.rest(3)
    assert chip(rig, b"\x42\x03" + COUNT) == h("00 03 00 01 90 00")


@pytest.mark.parametrize("module", WITH_RAW_FRAMES)
@pytest.mark.parametrize(("kind", "frame"), [("javacard", "C2"), ("classic1k", "50 00")])
def test_a_card_that_a_program_has_sent_to_sleep_stays(module, kind, frame):
    rig = VirtualRig(f"{module}/{kind}")
    rig.send(direct("D4 42" + frame))
    rig.rest(3)
    assert rig.reader.session is rig.session
