"""The whole trace is searched for keys, with a bad line so that damaged frames are in it."""

import logging

import pytest

from bridge.sim.faults import Faults
from tests.cards import B, authenticate, direct, load_key, ok, put, read, trailer, write
from tests.pairs import frames_per_command, holders
from tests.rig import VirtualRig

OLD_A, OLD_B, NEW_A, NEW_B = (bytes(range(n, n + 6)) for n in (0xA1, 0xB1, 0xC7, 0xE7))
PASSWORD, PIN = bytes.fromhex("9A 9B 9C 9D"), bytes.fromhex("71 72 73 74 75 76")


@pytest.fixture(params=[0.0, 0.15], ids=["good line", "bad line"])
def traced(request, caplog):
    def rig(setup):
        rig = VirtualRig(setup, allow_native=True, faults=Faults(seed=4))
        caplog.set_level(logging.DEBUG)
        rig.line.faults.rate = request.param / frames_per_command(rig.name)
        return rig

    return rig


def assert_hidden(caplog, *secrets):
    text = " ".join(caplog.messages).upper()
    assert "**" in text
    assert {record.name for record in caplog.records} >= {
        "ifdbridge.trace.apdu",
        "ifdbridge.trace.serial",
    }
    for secret in secrets:
        for start in range(len(secret) - 1):
            pair = secret[start : start + 2]
            assert pair.hex(" ").upper() not in text
            assert pair.hex().upper() not in text


@pytest.mark.parametrize("module", holders("classic1k"))
def test_classic_keys(traced, caplog, module):
    rig = traced(f"{module}/classic1k")
    put(rig.card, 7, trailer(own=0b001, key_a=OLD_A, key_b=OLD_B))
    new = trailer(own=0b001, key_a=NEW_A, key_b=NEW_B)
    rig.login(4, OLD_A)
    assert OLD_B in rig.send(read(7))
    assert OLD_B in rig.send(read(4, 64))
    assert OLD_B in rig.send(direct("D4 40 01 30 07"))
    rig.rest(1)
    rig.expect(write(7, new))
    rig.expect(direct(b"\xd4\x40\x01\x60\x04" + NEW_A + rig.card.uid), "D5 41 00 90 00")
    rig.expect(direct(b"\xd4\x40\x01\xa0\x07" + new), "D5 41 00 90 00")
    rig.expect(load_key(OLD_B, slot=1))
    rig.expect(authenticate(8, B, slot=1), "63 00")
    for mistaken in (load_key(NEW_A)[:-1], load_key(NEW_A + NEW_B), write(6, bytes(16) + new)):
        assert rig.send(mistaken) != ok()
    for opcode in (0x1A, 0x4A, 0xD4, 0x40):
        rig.send(bytes([0xFF, 0, 0x4E, 0, 9, opcode, 0x60, 4]) + NEW_A)
    assert_hidden(caplog, OLD_A, OLD_B, NEW_A, NEW_B)


@pytest.mark.parametrize("module", holders("ntag213"))
def test_a_tags_password(traced, caplog, module):
    rig = traced(f"{module}/ntag213")
    rig.expect(write(0x2B, PASSWORD))
    rig.expect(direct(b"\xd4\x40\x01\xa2\x2b" + PASSWORD), "D5 41 00 90 00")
    assert rig.send(direct(b"\xd4\x42\x1b" + PASSWORD))[:3] == b"\xd5\x43\x00"
    assert_hidden(caplog, PASSWORD)


@pytest.mark.parametrize("module", holders("javacard"))
def test_a_pin(traced, caplog, module):
    rig = traced(f"{module}/javacard")
    for instruction in (0x20, 0x24, 0x2C):
        verify = bytes([0x00, instruction, 0, 1, len(PIN)]) + PIN
        rig.send(verify)
        rig.send(verify[:-1])
        rig.send(direct(b"\xd4\x40\x01" + verify))
    assert_hidden(caplog, PIN)
