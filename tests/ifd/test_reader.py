import pytest
from hypothesis import given
from hypothesis import strategies as st

from ifd.apdu import is_well_formed
from tests.rig import VirtualRig


@pytest.mark.parametrize(
    ("apdu", "answer"),
    [
        ("FF CA 00 00", "42 0B C2 08 90 00"),
        ("FF CA 00 00 02", "6C 04"),
        ("FF CA 00 00 06", "42 0B C2 08 00 00 62 82"),
        ("FF CA 01 00 00", "6A 81"),
        ("FF CA 02 00 00", "6B 00"),
        ("FF 82 20 4F 06 01 02 03 04 05 06", "90 00"),
        ("FF 82 00 50 06 01 02 03 04 05 06", "69 88"),
        ("FF 82 00 00 05 01 02 03 04 05", "69 89"),
        ("FF 82 80 00 06 01 02 03 04 05 06", "6B 00"),
        ("FF 86 00 00 05 01 00 04 60 07", "69 84"),
        ("FF 86 00 00 05 01 00 04 62 00", "69 86"),
        ("FF 86 00 00 05 01 00 04 60 50", "69 88"),
        ("FF 86 00 00 05 01 01 04 60 00", "6A 82"),
        ("FF 86 00 00 05 02 00 04 60 00", "6A 80"),
        ("FF 86 00 01 05 01 00 04 60 00", "6B 00"),
        ("FF 86 00 00 04 01 00 04 60", "67 00"),
        ("FF B0 00 40 10", "6A 82"),
        ("FF B0 01 04 10", "6B 00"),
        ("FF B1 00 04 02", "67 00"),
        ("FF D6 00 04 04 01 02 03 04", "67 00"),
        ("FF D6 00 04 10 01 02 03 04", "67 00"),
        ("FF D6 00 04 00", "67 00"),
        ("FF D7 00 04 05 07 00 00 00 01", "6A 80"),
        ("FF D7 00 04 02 01 05", "67 00"),
        ("FF 99 00 00 00", "6A 81"),
        ("00 A4 04 00 00", "68 00"),
        ("FF CA", "67 00"),
        ("", "67 00"),
    ],
)
def test_what_the_reader_answers_by_itself(apdu, answer):
    rig = VirtualRig("m102/classic1k")
    rig.login(4)
    assert rig.commands_during(lambda: rig.expect(apdu, answer)) == []


@given(st.sampled_from([0xD6, 0xD7, 0x86, 0xB0]), st.integers(4, 7), st.binary(max_size=40))
def test_a_malformed_apdu_gets_a_status_word_and_writes_nothing(ins, block, body):
    rig = VirtualRig("m102/classic1k")
    rig.login(4)
    apdu = bytes([0xFF, ins, 0, block]) + body
    answer = rig.send(apdu)
    assert is_well_formed(apdu) or answer == b"\x67\x00"
    assert answer[-2:] == b"\x90\x00" or rig.card.writes == 0
