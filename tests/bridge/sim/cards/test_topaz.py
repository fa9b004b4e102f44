import pytest

from bridge.sim.cards.card import NoAnswer
from bridge.sim.catalog import make_card

UID = "11223344"


def send(card, text):
    return card.transceive(bytes.fromhex(text)).hex().upper()


def ignored(card, text):
    before = bytes(card.memory)
    with pytest.raises(NoAnswer):
        send(card, text)
    assert card.memory == before


@pytest.fixture
def tag():
    card = make_card("topaz", bytes.fromhex(UID))
    assert send(card, "26") == "000C"
    return card


def test_it_answers_only_after_a_request(tag):
    tag.lose_field()
    ignored(tag, "78 00 00 00000000")
    assert send(tag, "52") == "000C"
    assert send(tag, "78 00 00 00000000") == "1148" + UID


@pytest.mark.parametrize("frame", ["93 20", "01 08", "01 08 00 11223345", f"01 78 00 {UID}"])
def test_a_bad_frame_is_ignored(tag, frame):
    ignored(tag, frame)
    assert send(tag, f"01 08 00 {UID}") == "08E1"


def test_rall_gives_the_header_and_120_bytes(tag):
    assert len(tag.memory) == 120
    assert send(tag, f"00 00 00 {UID}") == "1148" + tag.memory.hex().upper()


def test_a_write_without_erase_only_sets_bits(tag):
    assert send(tag, f"53 10 0F {UID}") == "100F"
    assert send(tag, f"1A 10 30 {UID}") == "103F"
    assert send(tag, f"53 10 01 {UID}") == "1001"


def test_locks_and_otp_bytes_are_for_ever(tag):
    for frame in ("53 00 FF", "1A 00 FF", "53 68 FF", "53 70 00", "53 72 01"):
        ignored(tag, frame + UID)
    assert send(tag, f"1A 72 01 {UID}") == "7201"
    assert send(tag, f"1A 70 04 {UID}") == "7005"
    ignored(tag, f"53 10 01 {UID}")
    ignored(tag, f"1A 17 01 {UID}")
    assert send(tag, f"53 18 01 {UID}") == "1801"
