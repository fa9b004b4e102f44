"""ISO 14443-3 forbids 88 at the start of a UID's last cascade level, but such tags are sold."""

import pytest

from bridge.sim.catalog import make_card
from tests.cards import SELECT_APPLET, direct, ok, read, write
from tests.pairs import WITH_RAW_FRAMES, holders, pairs
from tests.rig import VirtualRig

UID = bytes.fromhex("04 11 22 88 44 55 66")
GET_UID = "FF CA 00 00 00"


@pytest.mark.parametrize("setup", pairs("ntag213", "classic1k"))
def test_a_storage_card_is_served_and_found_again(setup):
    rig = VirtualRig(setup, uid=UID)
    data = b"data" * (4 if rig.kind == "classic1k" else 1)
    rig.expect(GET_UID, ok(UID))
    rig.expect(read(0xF0), "63 00") if rig.kind == "ntag213" else rig.login(4)
    rig.expect(write(4, data))
    rig.rest(2)
    rig.expect(read(4, len(data)), ok(data))
    assert rig.reader.session is rig.session


@pytest.mark.parametrize("uid", [UID, UID[:6] + UID[3:]], ids=["7 bytes", "10 bytes"])
@pytest.mark.parametrize("module", WITH_RAW_FRAMES)
def test_a_smart_card_is_served(module, uid):
    rig = VirtualRig(f"{module}/javacard", uid=uid)
    rig.reader.power_up(rig.session)
    rig.expect(GET_UID, ok(uid))
    rig.expect(SELECT_APPLET)


@pytest.mark.parametrize("module", holders("ntag213"))
def test_a_program_lists_the_tag_by_its_uid(module):
    rig = VirtualRig(f"{module}/ntag213", uid=UID)
    rig.expect(direct(b"\xd4\x4a\x01\x00\x88" + UID), ok(b"\xd5\x4b\x01\x01\x00\x44\x00\x07" + UID))


@pytest.mark.parametrize("module", holders("ntag213"))
def test_a_tag_that_differs_only_after_the_88_is_another(module):
    rig, other = VirtualRig(f"{module}/ntag213", uid=UID), UID[:-1] + b"\x67"
    rig.insert(make_card("ntag213", other))
    rig.expect(GET_UID, ok(other))
