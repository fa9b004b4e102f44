from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cards import SELECT_APPLET, direct
from tests.pairs import WHOLE_MATRIX
from tests.rig import VirtualRig

frames = st.binary(min_size=3, max_size=18)
apdus = frames | frames.map(direct) | frames.map(lambda frame: direct(b"\xd4\x40\x01" + frame))


@settings(max_examples=100 if WHOLE_MATRIX else 40)
@given(st.sampled_from(["classic1k", "desfire", "fm1208"]), st.lists(apdus, max_size=5))
def test_nothing_writes_the_eeprom_of_a_yw201(kind, sent):
    rig = VirtualRig(f"yw204/{kind}", variant={"yw201": True})
    eeprom = bytes(rig.module.eeprom)
    for apdu in (SELECT_APPLET, *sent):
        rig.send(apdu)
        rig.rest(1.2)
    assert rig.module.eeprom == eeprom
    assert 0x1C not in [request.command for request in rig.module.requests]


def test_the_eeprom_by_native_command():
    rig = VirtualRig("yw204/classic1k", allow_native=True)
    rig.expect("FF 00 4E 00 05 04 00 70 AB CD", "00 90 00")
    rig.expect("FF 00 4E 00 04 03 00 70 02", "00 AB CD 90 00")
