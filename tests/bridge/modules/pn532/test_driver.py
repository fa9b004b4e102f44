"""What the PN532 can do beyond the contract."""

import pytest

from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from tests.cards import (
    COUNT,
    SELECT_APPLET,
    desfire_login,
    direct,
    echo,
    ok,
    put,
    read,
    write,
)
from tests.rig import VirtualRig

LONG = bytes(range(256)) * 8


@pytest.mark.parametrize("kind", ["javacard", "typeb"])
@pytest.mark.parametrize("length", [255, 256, 257, 262, 517, len(LONG)])
def test_long_apdus_are_chained(kind, length):
    rig = VirtualRig(f"pn532/{kind}")
    rig.expect(SELECT_APPLET)
    rig.expect(echo(LONG[:length]), ok(LONG[:length]))


@pytest.mark.parametrize("step", [0, 3, 9])
def test_a_broken_chain_does_not_run_into_the_next_apdu(step):
    rig = VirtualRig("pn532/javacard")
    rig.expect(SELECT_APPLET)
    rig.line.faults.plan(Fault.LOST_REQUEST, after=step)
    rig.expect(echo(LONG), "6F 00")
    rig.expect(COUNT, "6F 00")
    assert (rig.session.gone, rig.card.writes) == (False, 0)
    rig.expect(SELECT_APPLET)
    assert rig.card.apdus[-1] == SELECT_APPLET


def test_the_rest_of_a_lost_response_is_not_the_next_ones():
    rig = VirtualRig("pn532/javacard")
    rig.expect(SELECT_APPLET)
    rig.line.faults.plan(Fault.LOST_REPLY, after=1)
    rig.expect(echo(LONG[:400]), "6F 00")
    rig.expect(COUNT, "6F 00")


def test_a_secure_session_sees_the_removal():
    rig = VirtualRig("pn532/desfire")
    desfire_login(rig)
    rig.rest(90)
    assert rig.card.authenticated
    rig.remove()
    rig.rest(0.5)
    assert rig.session.gone


def test_a_rate_of_its_own():
    rig = VirtualRig("pn532/classic1k", baud=921600)
    rig.login(4)
    assert rig.module.baud == 921600
    rig.expect(direct("D4 10 00"), "6A 81")
    rig.station.close()
    assert rig.module.baud == 115200


@pytest.mark.parametrize(
    "command",
    ["44 01", "52 01", "32 05 FF FF FF", "12 00", "16 F0", "08 63 02 00 63 03 00", "42 50 00"],
)
@pytest.mark.parametrize("kind", ["classic1k", "ntag213"])
def test_the_bridge_recovers_from_whatever_the_chip_is_told(kind, command):
    rig = VirtualRig(f"pn532/{kind}")
    answer = rig.send(direct("D4" + command))
    assert (answer[:2], answer[-2:]) == (bytes([0xD5, int(command[:2], 16) + 1]), ok())
    rig.rest(3)
    if kind == "classic1k":
        rig.login(4)
    assert len(rig.send(read(4))) == 18
    rig.remove()
    rig.rest(1)
    assert rig.session.gone
    rig.insert(make_card("javacard"))
    rig.expect(SELECT_APPLET)


def test_what_the_chip_does_not_know_is_unsupported():
    VirtualRig("pn532/classic1k").expect(direct("D4 EE"), "6A 81")


def test_a_listing_that_finds_another_card_ends_the_session():
    rig = VirtualRig("pn532/classic1k")
    rig.place(make_card("classic1k", b"\x01\x02\x03\x04"))
    rig.expect(direct("D4 4A 01 00 01 02 03 04"), "63 00")
    rig.expect(write(4, bytes(16)), "63 00")
    assert rig.session.gone


def test_polling_keeps_out_of_a_programs_own_sequence():
    rig = VirtualRig("pn532")
    rig.reader.control(0x42000000 + 2200, bytes.fromhex("D4 08 63 3D 07"))
    assert rig.commands_during(lambda: rig.rest(0.9)) == []
    rig.insert(make_card("classic1k"))


def read_through(firmware, damage):
    """A block of many zeros, whose loss a sum cannot show. Its first reply is damaged."""
    rig, data = VirtualRig(f"{firmware}/classic1k"), b"\x01" + bytes(14) + b"\x02"
    put(rig.card, 4, data)
    rig.login(4)
    rig.line.faults.damage = lambda frame, fault: damage(frame) if fault else frame
    rig.line.faults.plan(Fault.NOISY_REPLY)
    assert rig.send(read(4)) == ok(data)


@pytest.mark.parametrize("firmware", ["pn532-spi", "pn532-i2c"])
def test_a_reply_that_noise_has_pushed_into_a_second_read_is_not_joined(firmware):
    for size in range(1, 40):
        read_through(firmware, lambda frame, size=size: b"\x5a" * size + frame)


@pytest.mark.parametrize("module", ["pn532", "enetpad", "m102", "yw204"])
def test_a_zero_that_the_uart_has_dropped_is_noticed(module):
    read_through(module, lambda frame: frame[:12] + frame[13:])
