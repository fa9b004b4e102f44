"""FF C2. The first four replies were recorded from an ACR1252U and an ACR1552U."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.sim.faults import Fault
from bridge.sim.modules.field import Pull
from ifd.commands import tlv
from tests.cards import COUNT, KEY_A, SELECT_APPLET, get, ok, put, read, trailer, value_block
from tests.pairs import holders
from tests.rig import VirtualRig

START, END, DONE = "FF C2 00 00 02 81 00", "FF C2 00 00 02 82 00", "C0 03 00 90 00 90 00"
ACKNOWLEDGED = "C0 03 00 90 00 92 01 04 96 02 00 00 97 01 0A 90 00"


def transceive(frame, before=""):
    frame = bytes.fromhex(frame) if isinstance(frame, str) else frame
    data = bytes.fromhex(before) + bytes([0x95, len(frame)]) + frame
    return bytes([0xFF, 0xC2, 0, 1, len(data)]) + data


def answered(data):
    data = bytes.fromhex(data)
    return ok(bytes.fromhex("C0 03 00 90 00 92 01 00 96 02 00 00 97") + bytes([len(data)]) + data)


@pytest.mark.parametrize("module", holders("ntag213"))
def test_the_recorded_replies_of_an_ntag(module):
    rig = VirtualRig(f"{module}/ntag213")
    rig.expect(START, DONE)
    rig.expect("FF C2 00 02 04 8F 02 00 03", "C0 03 00 90 00 8F 01 00 90 00")
    rig.expect(
        "FF C2 00 01 03 95 01 60",
        "C0 03 00 90 00 92 01 00 96 02 00 00 97 08 00 04 04 02 01 00 0F 03 90 00",
    )
    rig.expect(transceive("A2 04 01 02 03 04"), ACKNOWLEDGED)
    assert get(rig.card, 4, size=4) == b"\1\2\3\4"


@pytest.mark.parametrize("module", holders("classic1k"))
def test_the_recorded_reply_of_a_classic(module):
    VirtualRig(f"{module}/classic1k").expect("FF C2 00 01 03 95 01 60", "C0 03 01 64 01 90 00")


@pytest.mark.parametrize(
    ("apdu", "answer"),
    [
        ("00 02 80 00", "C0 03 00 90 00 80 03 01 00 00"),
        ("00 04 82 00 82 00", "C0 03 00 90 00"),
        ("00 04 81 00 99 00", "C0 03 02 6A 81"),
        ("00 03 81 01 00", "C0 03 01 67 00"),
        ("00 04 81 00 82 05", "C0 03 02 67 00"),
        ("00 07 5F 46 04 00 0F 42 40", "C0 03 00 90 00"),
        ("00 06 FF 6E 03 03 01 08", "C0 03 00 90 00"),
        ("01 03 91 01 09", "C0 03 01 6A 80"),
        ("01 06 91 01 07 95 01 26", "C0 03 02 6A 81"),
        ("02 04 8F 02 03 00", "C0 03 01 6A 81"),
        ("02 04 8F 02 00 04", "C0 03 01 64 01"),
        ("03 0B A0 09 80 01 05 81 04 01 00 00 00", "C0 03 01 6A 81"),
    ],
)
def test_objects_run_until_one_fails(apdu, answer):
    rig = VirtualRig("m102/ntag213")
    rig.expect(f"FF C2 00 {apdu}", f"{answer} 90 00")
    assert rig.clock.now() < 5


@pytest.mark.parametrize("module", holders("ntag213"))
@pytest.mark.parametrize("flags", ["90 02 03 00", "90 02 00 03"])
def test_the_crc_can_be_the_programs_own(module, flags):
    rig = VirtualRig(f"{module}/ntag213")
    put(rig.card, 8, bytes(16), size=4)
    rig.expect(transceive("30 08 4A 24", flags), answered("00" * 16 + "37 49"))


def test_a_short_frame_goes_to_a_pn532():
    rig = VirtualRig("pn532/ntag213")
    rig.expect(START, DONE)
    rig.expect(transceive("50 00"), "C0 03 01 64 01 90 00")
    rig.expect(transceive("52", "90 02 03 00 91 01 07"), answered("44 00"))
    rig.expect(END, DONE)
    assert len(rig.send(read(4))) == 18


@pytest.mark.parametrize("module", holders("javacard"))
def test_a_smart_card_keeps_its_state_across_sessions(module):
    rig = VirtualRig(f"{module}/javacard")
    atr = rig.session.atr
    rig.expect("FF C2 00 02 04 8F 02 00 04", ok(b"\xc0\3\0\x90\0\x5f\x51%c%b" % (len(atr), atr)))
    for apdu, answer in [(SELECT_APPLET, "90 00"), (COUNT, "00 01 90 00")]:
        rig.expect(START, DONE)
        rig.expect(transceive(apdu), answered(answer))
        rig.expect(END, DONE)


def test_other_families_keep_their_own_framing():
    VirtualRig("yw204/iso15693").expect(transceive("02 20 00"), answered("00 00 00 00 00"))
    rig = VirtualRig("pn532/felica")
    idm = rig.card.uid.hex()
    rig.expect(transceive(f"0A 04 {idm}"), answered(f"0B 05 {idm} 00"))


@pytest.mark.parametrize("module", holders("classic1k"))
@pytest.mark.parametrize(("tag", "balance"), [("A0", 101), ("A1", 99)])
def test_values_change_once_or_are_in_doubt(module, tag, balance):
    rig = VirtualRig(f"{module}/classic1k")
    put(rig.card, 5, value_block(100, 5))
    rig.login(4)
    rig.line.faults.plan(Fault.LOST_REPLY, on_write=True)
    apdu = f"FF C2 00 03 0B {tag} 09 80 01 05 81 04 01 00 00 00"
    rig.expect(apdu, DONE)
    assert get(rig.card, 5) == value_block(balance, 5)
    rig.module.field.pull = Pull.AFTER
    rig.expect(apdu, "C0 03 01 65 81 90 00")


@pytest.mark.parametrize("module", holders("classic1k"))
def test_the_guards_hold_and_keys_stay_out_of_the_trace(module, caplog):
    caplog.set_level("DEBUG")
    rig = VirtualRig(f"{module}/classic1k")
    rig.expect(transceive(b"\x60\x04" + b"\xff" * 6 + rig.card.uid), ACKNOWLEDGED)
    rig.expect(transceive("A0 07"), ACKNOWLEDGED)
    rig.expect(transceive(KEY_A + bytes(10)), "C0 03 01 6A 80 90 00")
    assert rig.card.writes == 0
    rig.expect(transceive(b"\xa0\x07" + trailer(own=0b001)), ACKNOWLEDGED)
    assert rig.send(transceive("30 07"))[-8:-2].hex() == "b0b1b2b3b4b5"
    assert not [key for key in ("A1 A2", "B1 B2", "FF FF FF") if key in caplog.text]


def test_no_presence_check_comes_between_the_frames():
    rig = VirtualRig("m102/ntag213")
    rig.expect(START, DONE)
    for _ in range(3):
        assert rig.commands_during(lambda: rig.rest(8)) == []
        rig.send(transceive("30 04"))
    rig.expect(END, DONE)
    assert rig.commands_during(lambda: rig.rest(1))


@pytest.mark.parametrize("reset", [False, True])
def test_a_program_that_dies_with_the_field_off(reset):
    rig = VirtualRig("m102/ntag213")
    rig.expect("FF C2 00 00 04 81 00 83 00", DONE)
    rig.expect(transceive("30 04"), "C0 03 01 64 01 90 00")
    if reset:
        rig.reader.power_down(rig.session)
    rig.rest(0 if reset else 11)
    assert len(rig.send(read(4))) == 18
    rig.remove()
    rig.rest(1)
    assert rig.session.gone


@given(st.integers(0, 3), st.binary(min_size=1, max_size=12))
def test_any_objects_get_a_status_object(function, data):
    answer = VirtualRig("m102/classic1k").send(bytes([0xFF, 0xC2, 0, function, len(data)]) + data)
    assert (answer[:2], answer[-2:]) == (b"\xc0\x03", ok())


@pytest.mark.parametrize(("size", "head"), [(127, "977f"), (128, "978180"), (256, "97820100")])
def test_long_objects(size, head):
    encoded = tlv.encode(0x97, bytes(size))
    assert (encoded[:-size].hex(), list(tlv.objects(encoded))) == (head, [(0x97, bytes(size))])
