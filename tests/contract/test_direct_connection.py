"""pcscd powers a card up and down by itself while a program uses it through SCardControl."""

import pytest

from bridge.sim.catalog import make_card
from ifd.commands.control import Code
from ifd.dialects import DIALECTS
from ifd.errors import CardGone
from tests.cards import COUNT, SELECT_APPLET, direct, ok, read
from tests.pairs import holders
from tests.rig import VirtualRig

LIST, READ = "4A 01 00", "40 01 30 04"
LOG_IN = "40 01 60 04 FF FF FF FF FF FF 42 0B C2 08"
DONE, REFUSED, BLOCK = b"\x00", b"\x01", bytes(17)
on_each_module = pytest.mark.parametrize("module", holders("classic1k"))


def chip(rig, command, outdated=False):
    """The data of the chip's reply."""
    answer = rig.reader.control(Code.ACR122U_ESCAPE, direct("D4" + command), outdated)
    assert (answer[:2], answer[-2:]) == (bytes([0xD5, int(command[:2], 16) + 1]), ok())
    return answer[2:-2]


def inserted(module, kind="classic1k"):
    rig = VirtualRig(f"{module}/{kind}", dialect=DIALECTS["acr122u"])
    rig.reader.power_up(rig.session)
    return rig


def logged_in_with_a_power_down_waiting(module):
    rig = inserted(module)
    assert rig.card.uid in chip(rig, LIST)
    assert chip(rig, LOG_IN) == DONE
    rig.reader.power_down(rig.session)
    assert chip(rig, READ) == BLOCK
    return rig


@on_each_module
def test_a_power_down_waits_until_two_seconds_pass_without_an_escape(module):
    rig = logged_in_with_a_power_down_waiting(module)
    fields = rig.driver.field_resets
    for _ in range(3):
        rig.rest(1.8)
        assert chip(rig, READ) == BLOCK
    rig.rest(2.2)
    assert rig.driver.field_resets > fields
    assert rig.card.authenticated is None
    assert chip(rig, READ) == REFUSED
    assert chip(rig, LOG_IN) == DONE
    rig.rest(3)
    assert chip(rig, READ) == BLOCK, "it is carried out once"
    assert rig.reader.session is rig.session


@pytest.mark.parametrize("module", holders("javacard"))
def test_an_applet_stays_selected(module):
    rig = inserted(module, "javacard")
    chip(rig, LIST)
    assert chip(rig, "40 01" + SELECT_APPLET.hex()) == DONE + ok()
    rig.reader.power_down(rig.session)
    rig.rest(0.5)
    assert chip(rig, "40 01" + COUNT.hex()) == DONE + ok(b"\x00\x01")


@on_each_module
@pytest.mark.parametrize("is_powered_up", [True, False])
def test_the_next_program_does_not_find_the_login(module, is_powered_up):
    rig = logged_in_with_a_power_down_waiting(module)
    fields = rig.driver.field_resets
    if is_powered_up:
        rig.reader.power_up(rig.session)
        assert rig.driver.field_resets > fields
    rig.expect(read(4), "63 00")
    assert rig.driver.field_resets > fields


def test_commands_that_reach_no_card_do_not_keep_a_power_down_waiting():
    rig = logged_in_with_a_power_down_waiting("pn532")
    for _ in range(3):
        rig.clock.sleep(0.8)  # Without a tick, as when calls keep the bridge busy.
        chip(rig, "02")
        rig.reader.control(Code.CARD_TYPE, b"")
    assert chip(rig, READ) == REFUSED


def test_the_power_down_of_a_program_that_sends_apdus_does_not_wait():
    rig = inserted("pn532")
    rig.login(4)
    assert chip(rig, READ) == BLOCK
    rig.reader.power_down(rig.session)
    assert rig.card.authenticated is None


def test_a_power_down_that_waits_is_not_for_the_next_card():
    rig = logged_in_with_a_power_down_waiting("pn532")
    rig.remove()
    rig.rest(0.5)
    rig.insert(make_card("classic1k"))
    rig.login(4)
    rig.rest(3)
    assert chip(rig, READ) == BLOCK


@on_each_module
def test_the_power_up_of_an_insertion_spares_a_login_and_a_reset_ends_it(module):
    rig = VirtualRig(module, dialect=DIALECTS["acr122u"])
    rig.place(make_card("classic1k"))
    assert rig.card.uid in chip(rig, LIST)
    assert chip(rig, LOG_IN) == DONE
    rig.reader.power_up(rig.reader.session)
    assert chip(rig, READ) == BLOCK
    rig.reader.power_up(rig.reader.session)
    assert chip(rig, READ) == REFUSED


def test_the_power_up_of_an_unused_card_ends_the_last_programs_set_up():
    rig = VirtualRig("m102")
    chip(rig, "08 63 05 40")
    chip(rig, LIST)
    rig.insert(make_card("classic1k"))
    rig.reader.power_up(rig.session)
    assert chip(rig, "06 63 05") == b"\x00"


@on_each_module
@pytest.mark.parametrize("has_next_card", [False, True])
def test_until_pcscd_hears_of_a_removal_the_field_seems_empty(module, has_next_card):
    rig = inserted(module)
    rig.remove()
    rig.rest(3)
    if has_next_card:
        rig.insert(make_card("classic1k"))
    replies = {LIST: b"\0", "60 01 01 10": b"\0", LOG_IN: REFUSED, READ: REFUSED, "52 00": DONE}
    replies |= {"42 30 04": REFUSED, "54 01": REFUSED, "00 06": REFUSED, "08 63 02 80": b""}

    def poll():
        assert {each: chip(rig, each, outdated=True) for each in replies} == replies
        assert rig.reader.control(Code.CHIP, b"\xd4\x4a\x01\x00", outdated=True) == b"\xd5\x4b\x00"

    assert rig.commands_during(poll) == []
    write = "40 01 A0 04" + "11" * 16
    if has_next_card:
        with pytest.raises(CardGone):
            chip(rig, write, outdated=True)
    else:
        assert chip(rig, write, outdated=True) == REFUSED


@on_each_module
@pytest.mark.parametrize("steps", range(3))
def test_a_card_that_leaves_during_the_loop_fails_no_call(module, steps):
    rig, loop = inserted(module), [LIST, LOG_IN, READ] * 3
    for command in loop[:steps]:
        chip(rig, command)
    rig.remove()
    for command in loop[steps:]:
        reply = chip(rig, command)
        assert command != LIST or reply == b"\0"
