"""A module that waits for a card by itself, and removals in a good field. In virtual time."""

import pytest

from atr.card import Family
from bridge.sim.catalog import make_card
from tests.cards import COUNT, SELECT_APPLET, direct, ok, read
from tests.pairs import WITH_RAW_FRAMES
from tests.rig import VirtualRig

on_each_wire = pytest.mark.parametrize("wire", ["pn532", "pn532-i2c", "pn532-spi"])
PHASES = [0.6 + 0.037 * step for step in range(14)]


def seconds_until(rig, condition):
    start = rig.clock.now()
    while not condition():
        assert rig.clock.now() < start + 5
        rig.rest(0.001)
    return rig.clock.now() - start


def tap(rig, kind):
    rig.place(make_card(kind))
    seconds = seconds_until(rig, lambda: rig.reader.session)
    rig.session = rig.reader.session
    return seconds


def removal(rig):
    rig.remove()
    return seconds_until(rig, lambda: not rig.reader.session)


@on_each_wire
def test_an_idle_chip_gets_few_commands(wire):
    rig = VirtualRig(wire)
    rig.rest(2)
    assert 40 < len(rig.commands_during(lambda: rig.rest(10))) < 130


@on_each_wire
def test_a_command_does_not_wait_for_the_wait(wire):
    rig = VirtualRig(wire)
    for phase in PHASES:
        rig.rest(phase)
        start = rig.clock.now()
        rig.expect_reader(direct("D4 02"), "D5 03 32 01 06 07 90 00")
        assert rig.clock.now() - start < 0.06


@on_each_wire
def test_a_programs_listing_gets_the_usual_retries(wire):
    rig = VirtualRig(wire)
    rig.rest(0.2)
    start = rig.clock.now()
    assert rig.driver.chip_command(0x4A, b"\x01\x00", 1) == b"\0"
    assert rig.clock.now() - start < 0.1


@on_each_wire
def test_a_card_that_comes_as_the_wait_is_aborted_is_found(wire):
    rig = VirtualRig(wire)
    for lead in range(14):
        rig.rest(0.7)
        rig.place(make_card("classic1k"))
        rig.clock.sleep(lead / 1000)
        rig.driver.ping()
        rig.await_card(within=0.5)
        rig.login(4)
        rig.expect(read(4), ok(bytes(16)))
        removal(rig)


def test_other_families_get_their_turn_between_a_programs_commands():
    rig = VirtualRig("pn532")
    rig.place(make_card("felica"))
    for _ in range(10):
        rig.rest(0.05)
        rig.driver.ping()
    assert rig.reader.session


@pytest.mark.parametrize("kind", ["typeb", "felica"])
def test_another_family_is_found_sooner_once_it_has_been_seen(kind):
    rig = VirtualRig("pn532")
    rig.rest(0.01)
    assert tap(rig, kind) < 0.7
    for phase in PHASES:
        removal(rig)
        rig.rest(phase)
        assert tap(rig, kind) < 0.3


def test_the_chip_waits_for_the_first_family_that_is_named():
    rig = VirtualRig("pn532", families=(Family.FELICA,))
    assert len(rig.commands_during(lambda: rig.rest(10))) < 60
    assert tap(rig, "felica") < 0.1


@on_each_wire
def test_a_card_that_came_and_went_while_nobody_looked_is_not_announced(wire):
    rig = VirtualRig(wire)
    rig.rest(0.1)
    rig.place(make_card("classic1k"))
    rig.clock.sleep(0.1)
    rig.line.receive(0, rig.clock.now()) if wire != "pn532" else rig.port._collect()
    rig.remove()
    rig.clock.sleep(5)
    rig.rest(2)
    assert rig.reader.counts.taps == 0


@on_each_wire
@pytest.mark.parametrize("command", ["FF 00 51 00 00", "FF 00 00 00 04 D4 32 01 00"])
def test_nothing_is_found_once_a_program_has_switched_off(wire, command):
    rig = VirtualRig(wire)
    rig.rest(0.1)
    rig.send = lambda apdu: rig.reader.escape(apdu).data
    assert rig.send(bytes.fromhex(command))[0] in (0x90, 0xD5)
    rig.place(make_card("classic1k"))
    rig.rest(3)
    assert rig.reader.session is None


@on_each_wire
def test_a_chip_that_restarts_in_a_wait_is_set_up_again(wire):
    rig = VirtualRig(wire, gain=43)
    for phase in PHASES[::3]:
        rig.rest(phase)
        rig.line.brown_out()
        rig.rest(5)
        rig.insert(make_card("fm1208"))
        rig.expect(SELECT_APPLET)
        removal(rig)


@pytest.mark.parametrize("module", WITH_RAW_FRAMES)
def test_a_smart_card_in_a_good_field_is_soon_seen_to_leave(module):
    rig = VirtualRig(f"{module}/javacard")
    rig.expect(SELECT_APPLET)
    rig.rest(1)
    assert removal(rig) < 0.35


@pytest.mark.parametrize("module", WITH_RAW_FRAMES)
def test_a_card_that_answers_slowly_keeps_its_time_after_a_miss(module):
    rig = VirtualRig(f"{module}/javacard")
    rig.expect(SELECT_APPLET)
    rig.card.slowness = 0.025
    rig.rest(1)
    rig.weaken()
    rig.rest(20)
    rig.module.field.loss = 0
    rig.expect(COUNT, "00 01 90 00")
