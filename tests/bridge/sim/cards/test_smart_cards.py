"""The Type 4 tag and the phone."""

import pytest

from bridge.sim.catalog import make_card

NDEF_APPLICATION = "00 A4 04 00 07 D2760000850101 00"
CC, NDEF = "00 A4 00 0C 02 E103", "00 A4 00 0C 02 E104"


@pytest.fixture
def talk_to(selected):
    def activate(kind):
        card, air = selected(kind)
        air.transceive(b"\xe0\x80")

        def send(text):
            block = bytes([0x02 | len(card.apdus) & 1]) + bytes.fromhex(text)
            return air.transceive(block)[1:].hex().upper()

        return card, send

    return activate


def test_a_type_4_tag_is_read_and_written_as_ndef(talk_to):
    card, send = talk_to("type4")
    assert (len(card.uid), card.atqa, card.sak, card.ats.hex()) == (7, 0x42, 0x20, "0578005002")
    assert send(NDEF_APPLICATION) == send(CC) == "9000"
    assert send("00 B0 00 00 0F") == "000F2000F600F60406E104080000009000"
    assert send(NDEF) == "9000"
    assert send("00 B0 00 00 05") == "0003D000009000"
    assert send("00 D6 07 FE 02 CAFE") == "9000"
    assert send("00 B0 07 FE 02") == "CAFE9000"
    assert card.memory[-2:] == b"\xca\xfe"


@pytest.mark.parametrize(
    ("before", "apdu", "status"),
    [
        ([], NDEF, "6A82"),
        ([], "00 A4 04 00 02 1122", "6A82"),
        ([], "00 A4 08 00 02 E104", "6A86"),
        ([], "00 84 00 00 08", "6D00"),
        ([], "90 60 00 00 00", "6E00"),
        ([NDEF_APPLICATION], "00 B0 00 00 02", "6986"),
        ([NDEF_APPLICATION, CC], "00 D6 00 00 01 00", "6982"),
        ([NDEF_APPLICATION, NDEF], "00 B0 08 00 01", "6B00"),
        ([NDEF_APPLICATION, NDEF], "00 B0 00 00 F7", "6700"),
        ([NDEF_APPLICATION, NDEF], "00 D6 07 FF 02 CAFE", "6700"),
    ],
)
def test_a_type_4_tag_refuses(talk_to, before, apdu, status):
    card, send = talk_to("type4")
    for step in before:
        send(step)
    assert (send(apdu), card.writes) == (status, 0)


def test_a_phone_runs_the_applet_under_a_new_uid_in_each_field(talk_to):
    assert make_card("phone").startup_time == 0.1
    card, send = talk_to("phone")
    assert send("00 A4 04 00 06 F00102030405") == "9000"
    assert send("80 EC 00 00") == "00019000"
    uid = card.uid
    card.lose_field()
    assert (card.sak, card.uid[0], len(card.uid), card.counter) == (0x20, 0x08, 4, 1)
    assert card.uid != uid


def test_a_slow_card_owes_its_time_for_each_apdu(selected):
    card, _ = selected("type4")
    card.slowness = 9
    for frame in ("E0 80", "02" + NDEF_APPLICATION, "03" + CC):
        card.transceive(bytes.fromhex(frame))
    assert card.take_time_owed() == 18
