import pytest

from bridge.modules.m102 import codec as m102
from bridge.sim.catalog import make_card
from bridge.wire.message import Request
from tests.vectors import exchanges

KEY = "FFFFFFFFFFFF"


def replay(host, section):
    for request, reply in exchanges("m102", section):
        # The recordings come from several modules, some of which answer as FFFF.
        host.module.reply_address = 0xFFFF if reply[1:3] == b"\xff\xff" else None
        assert host.exchange(request) == reply
        host.port.baud = host.module.baud


def test_the_recorded_module_exchanges(connect):
    host = connect("m102")
    replay(host, "module")
    module = host.module
    assert (module.baud, module.leds, list(module.beeps)) == (115200, [False, True], [17])


def test_the_recorded_classic_exchanges(connect):
    host = connect("m102", "classic1k")
    host.fails("46 52")
    host.expect("05 01")
    replay(host, "MIFARE")


def test_the_recorded_three_block_read(connect):
    host = connect("m102", "classic1k")
    host.card.memory[:32] = bytes.fromhex("93427A0AA1280400 9010150000000000" + "11" * 16)
    for request in ("05 01", "46 52", "48 420BC208", f"4A 60 00 {KEY}"):
        assert host.ask(request)[0] == 0
    replay(host, "Classic emulation")


def test_the_recorded_ntag_exchanges(connect):
    host = connect("m102", "ntag213")
    card = host.card
    card.memory[:9] = bytes.fromhex("044A3CFA 729A3D80 55")  # page 0 was read from another tag
    card.memory[4 * 0x2A] = 0x10
    card.memory[-4:-2] = b"\x12\x34"
    card.counter = 6
    card.signature = m102.decode_reply(exchanges("m102", "NTAG")[3][1])[1].data
    host.expect("05 01")
    replay(host, "NTAG")


@pytest.mark.parametrize(
    ("kind", "uid", "atqa", "capacity"),
    [
        ("classicmini", "11223344", "0400", "09"),
        ("classic4k", "11223344", "0200", "20"),
        ("classic1k", "04112233445566", "4400", "08"),
    ],
)
def test_select_answers_a_capacity(connect, kind, uid, atqa, capacity):
    host = connect("m102", kind, uid)
    host.expect("05 01")
    host.expect("46 26", atqa)
    host.expect("47 04", uid)
    host.expect(f"48 {uid}", capacity)
    host.expect(f"4A 60 04 {KEY}")
    host.fails("2E 05" + "11" * 48)
    host.expect("2E 04" + "11" * 48)
    host.fails("22 06")
    host.expect("22 04", "11" * 48)


def test_a_type_2_tag_needs_its_own_select(connect):
    host = connect("m102", "ntag213")
    host.expect("05 01")
    for request in ("47 04", "48 046EF0BAE12280"):
        host.expect("46 52", "4400")
        host.fails(request)
    host.expect("46 52", "4400")
    host.expect("33", "046EF0BAE12280")
    host.fails("88 10 1F")
    host.expect("88 10 1E", "00" * 60)


def test_another_modules_address_gets_silence(connect):
    host = connect("m102", address=7)
    assert host.exchange(m102.encode_request(Request(0x14), 8)) == b""
    assert m102.decode_reply(host.exchange(m102.encode_request(Request(0x14), 7)))[0] == 7


def test_the_two_byte_length(connect):
    host = connect("m102", length_size=2)
    assert host.exchange(bytes.fromhex("02 00 00 04 15 07 20 03")) == b""
    reply = host.exchange(bytes.fromhex("02 00 00 00 05 15 07 21 03"))
    assert m102.decode_reply(reply, 2)[1].status == 0


def replay_with_challenges(host, card, recorded):
    for request, reply in recorded:
        host.module.reply_address = 0xFFFF if reply[1:3] == b"\xff\xff" else None
        card.random_bytes = lambda size, reply=reply: m102.decode_reply(reply)[1].data[:size]
        assert host.exchange(request) == reply


@pytest.mark.parametrize(
    ("kind", "uid", "ats", "part"),
    [
        ("fm1208", None, None, slice(0, 1)),
        ("fm1208", "16611B82", "1078809002209000", slice(1, 3)),
        ("desfire", None, None, slice(3, None)),
    ],
)
def test_the_recorded_iso_14443_4_exchanges(connect, kind, uid, ats, part):
    host = connect("m102", kind, uid)
    if ats:
        host.card.ats = bytes.fromhex(ats)
    host.expect("05 01")
    replay_with_challenges(host, host.card, exchanges("m102", "ISO 14443-4")[part])


@pytest.mark.parametrize(
    ("sam", "part", "other"), [("new", slice(2), "37"), ("old", slice(2, None), "19 00")]
)
def test_the_recorded_sam_exchanges(connect, sam, part, other):
    host = connect("m102", sam=sam)
    replay_with_challenges(host, host.module.sam, exchanges("m102", "SAM")[part])
    host.fails(other)


def test_a_sam_is_mute_until_reset_at_its_own_rate(connect):
    host = connect("m102", sam="new", sam_baud=38400)
    sam, select = host.module.sam, "1A 00 00A4040006 F00102030405"
    for request in (select, "19 00", "19 11", select):
        host.fails(request)
    assert host.ask("19 01")[0] == 0
    host.expect(select, "9000")
    host.expect("05 01")
    host.expect("05 00")
    assert sam.selected
    host.module.sam = None
    host.fails("19 01")
    host.module.sam = sam
    host.fails(select)


def test_work_time_delays_only_the_answer_to_the_apdu(connect):
    module = connect("m102", sam="new").module
    module.sam.slowness = 2.0
    requests = [Request(0x19, b"\0"), Request(0x1A, bytes(5)), Request(0x14)]
    assert [module.answer(m102.encode_request(each)).delay for each in requests] == [0, 2, 0]


def test_a_short_select_takes_only_four_bytes(connect):
    host = connect("m102", "desfire", short_select=True)
    host.expect("05 01")
    host.expect("46 52", "4403")
    host.expect("47 04", "042A5D7ACE2280")
    host.fails("48 042A5D7ACE2280")
    host.module.place(make_card("classic1k"))
    host.expect("46 52", "0400")
    host.expect("48 420BC208", "08")


def test_a_uid_of_four_bytes_may_begin_with_the_cascade_tag(connect):
    host = connect("m102", "classic1k", "88112233")
    host.expect("05 01")
    host.expect("46 52", "0400")
    host.expect("47 04", "88112233")
    host.expect("48 88112233", "08")
    host.expect(f"4A 60 04 {KEY}")


def test_the_card_that_wins_decides_whether_anticollision_works(connect):
    host = connect("m102", "classic1k", "01000000")
    host.module.add(make_card("ntag213"))
    host.expect("05 01")
    host.expect("46 52", "4400")
    host.expect("47 04", "01000000")
    host.expect("48 01000000", "08")
    host.module.place(make_card("ntag213"))
    host.module.add(make_card("classic1k", bytes(4)))
    host.expect("46 52", "4400")
    host.fails("47 04")


def test_deselect_goes_out_after_a_failed_activation(connect):
    host = connect("m102", "desfire")
    host.expect("05 01")
    host.module.field.lose_next(lambda frame: frame[0] == 0xE0, answer=True)
    host.fails("53 52")
    host.fails("46 52")
    host.expect("6B")
    host.expect("46 52", "4403")
