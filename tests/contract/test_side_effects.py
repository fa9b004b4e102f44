"""A command with a side effect happens once and whole, and watching has none."""

import pytest

from bridge.sim.faults import Fault
from ifd.errors import Refused
from tests.cards import (
    GET_CHALLENGE,
    KEY_A,
    challenge_answer,
    count,
    direct,
    get,
    ok,
    put,
    read,
    trailer,
    value_block,
    write,
)
from tests.pairs import DECLARED, WITH_RAW_FRAMES, holders, module_of
from tests.rig import VirtualRig

DONE = "D5 41 00 90 00"
on_each_type_2_module = pytest.mark.parametrize("module", holders("ultralightc"))


def to_card(frame):
    return direct(f"D4 40 01 {frame}")


def is_count(frame):
    return frame[:2] == b"\xa2\x29"


@on_each_type_2_module
@pytest.mark.parametrize("loss", ["reply", "request on the air", "answer on the air"])
@pytest.mark.parametrize("kind", ["ultralightc", "ntag215"])
def test_a_write_to_page_41_counts_once(module, loss, kind):
    rig = VirtualRig(f"{module}/{kind}")
    rig.expect(count(5))
    rig.remove()
    rig.rest(1)
    rig.insert(rig.card)
    if loss == "reply":
        rig.line.faults.plan(Fault.LOST_REPLY, on_write=True)
    else:
        rig.module.field.lose_next(is_count, answer="answer" in loss)
    rig.expect(count(1))
    assert rig.card.writes == 2
    assert rig.card.counter == 6 if kind == "ultralightc" else get(rig.card, 41, size=4)[0] == 1


@on_each_type_2_module
def test_a_second_count_in_one_field_whose_request_is_lost_is_in_doubt(module):
    rig = VirtualRig(f"{module}/ultralightc")
    rig.expect(count(5))
    rig.module.field.lose_next(is_count)
    rig.expect(count(1), "65 81")
    assert rig.card.counter == 5


@on_each_type_2_module
def test_a_count_that_was_in_doubt_does_not_pass_for_the_next(module, monkeypatch):
    rig = VirtualRig(f"{module}/ultralightc")

    def unreadable(page):
        raise Refused

    def write_and_fail(page, data, write_page=rig.driver.type2.write_page):
        write_page(page, data)
        monkeypatch.setattr(rig.driver.type2, "read_pages", unreadable)
        raise Refused

    monkeypatch.setattr(rig.driver.type2, "write_page", write_and_fail)
    rig.expect(count(1), "65 81")
    monkeypatch.undo()
    rig.module.field.lose_next(is_count)
    rig.expect(count(1), "65 81")
    assert rig.card.counter == 1


@on_each_type_2_module
def test_an_earlier_count_that_shows_after_a_dip_does_not_pass_for_the_next(module):
    rig = VirtualRig(f"{module}/ultralightc")
    rig.expect(count(1))

    def is_count_in_a_dip(frame):
        if is_count(frame):
            rig.card.reset()  # Its power fails for a moment.
        return is_count(frame)

    rig.module.field.lose_next(is_count_in_a_dip)
    rig.expect(count(1), "65 81")
    assert rig.card.counter == 1


def purse(module, target_conditions):
    rig = VirtualRig(f"{module}/classic1k")
    put(rig.card, 4, value_block(100, 4) + value_block(7, 5))
    put(rig.card, 7, trailer(data=(0b000, target_conditions, 0b000)))
    rig.login(4, KEY_A)
    return rig


def balances(rig):
    return [int.from_bytes(get(rig.card, block)[:4], "little") for block in (4, 5)]


@pytest.mark.parametrize("module", holders("classic1k"))
@pytest.mark.parametrize("fault", [None, Fault.LOST_REPLY])
@pytest.mark.parametrize(
    ("first", "second", "after"),
    [
        ("C0 04 1E 00 00 00", "B0 05", [100, 70]),
        ("C0 04 1E 00 00 00", "B0 04 00 00 00 00", [70, 7]),
        ("C1 04 01 00 00 00", "B0 05 11 22 33 44", [100, 101]),
        ("C2 04", "B0 05 00 00 00 00", [100, 100]),
        ("C2 04 00 00 00 00", "B0 05", [100, 100]),
    ],
)
def test_an_operation_and_its_transfer_go_together(module, fault, first, second, after):
    rig = purse(module, 0b000)
    rig.expect(to_card(first), DONE)
    rig.rest(2)
    if fault:
        rig.line.faults.plan(fault, on_write=True)
    rig.expect(to_card(second), DONE)
    assert (balances(rig), rig.card.writes) == (after, 1)


@pytest.mark.parametrize("module", holders("classic1k"))
def test_a_transfer_to_a_block_that_the_key_may_not_write(module):
    rig = purse(module, 0b001)
    rig.expect(to_card("C0 04 1E 00 00 00"), DONE)
    can = module_of(module) in WITH_RAW_FRAMES
    rig.expect(to_card("B0 05"), DONE if can else "6A 81")
    assert balances(rig) == [100, 70 if can else 7]


@pytest.mark.parametrize("frames", [["B0 05"], ["C0 04 01", "B0 05"], ["C2 04", "B0 05 00"]])
def test_half_of_a_value_operation_never_reaches_the_chip(frames):
    rig = purse("pn532", 0b000)
    for frame in frames:
        answer = rig.send(to_card(frame))
    assert answer == bytes.fromhex("D5 41 01 90 00")
    assert not [each for each in rig.module.requests if each.data[1:2] == b"\xb0"]


@on_each_type_2_module
@pytest.mark.parametrize(
    ("kind", "refused", "taken"),
    [
        ("ntag213", [1, 37, 39, 41], [15, 36]),
        ("ntag215", [127, 129], [15, 37, 39, 126]),
        ("ntag216", [223, 225], [39, 129, 222]),
        ("ultralightc", [37, 39], [36]),
    ],
)
def test_a_page_padded_with_zeros(module, kind, refused, taken):
    rig, padded = VirtualRig(f"{module}/{kind}"), b"data".ljust(16, b"\0")
    for page in refused:
        rig.expect(write(page, padded), "6A 80")
    assert rig.card.writes == 0
    for page in taken:
        rig.expect(write(page, padded))
        assert get(rig.card, page, 4, size=4) == padded


LOG_IN_TO_AN_ULTRALIGHT_C = [
    each for each in holders("ultralightc") if DECLARED[module_of(each)].frames
]


@pytest.mark.parametrize("module", LOG_IN_TO_AN_ULTRALIGHT_C)
@pytest.mark.parametrize("weak", [False, True])
def test_an_ultralight_cs_login_survives_pauses_and_reads(module, weak):
    rig = VirtualRig(f"{module}/ultralightc")
    put(rig.card, 42, b"\x10\0\0\0", size=4)
    rig.expect(read(16), "63 00")
    challenge = rig.send(GET_CHALLENGE)
    rig.rest(10)
    assert rig.send(challenge_answer(challenge))[:4] == bytes.fromhex("D5 43 00 00")
    if weak:
        rig.weaken()
    rig.rest(30)
    rig.expect(read(16, 32), ok(bytes(32)))
    assert len(rig.send(read(40, 64))) == 66
    rig.expect(read(44), "63 00")
    rig.expect(direct("D4 42 3A 04 07"), "D5 43 01 90 00")
    rig.expect(write(39, b"data".ljust(16, b"\0")), "6A 80")
    for page in range(16, 36):
        rig.expect(write(page, b"data"))
    assert rig.card.logged_in
    rig.remove()
    rig.rest(2)
    assert rig.session.gone


@pytest.mark.parametrize("module", LOG_IN_TO_AN_ULTRALIGHT_C)
def test_a_tag_is_watched_again_after_any_second_step_of_a_login(module):
    """An Ultralight AES takes 32 bytes where an Ultralight C takes 16."""
    rig = VirtualRig(f"{module}/ultralightc")

    def finish_login(frame):
        rig.card._challenge, rig.card.logged_in = b"", len(frame) == 33
        return bytes(17)

    rig.card._finish_login = finish_login
    rig.send(GET_CHALLENGE)
    assert rig.send(direct("D4 42 AF" + " 55" * 32))[2:] == ok(bytes(18))
    rig.rest(3)
    assert rig.card.logged_in
    rig.remove()
    rig.rest(1.5)
    assert rig.session.gone


def test_the_m102_cannot_log_in_to_an_ultralight_c():
    VirtualRig("m102/ultralightc").expect(GET_CHALLENGE, "6A 81")


@on_each_type_2_module
@pytest.mark.parametrize("apdu", [None, write(4, b"data"), direct("D4 42 1B FF FF FF FF")])
def test_watching_does_not_raise_an_ntags_counter(module, apdu):
    rig = VirtualRig(f"{module}/ntag213")
    put(rig.card, 42, b"\x10", size=4)
    rig.remove()
    rig.rest(1)
    rig.insert(rig.card)
    if apdu:
        assert rig.send(apdu)[-2:] == ok()
    rig.rest(5)
    rig.weaken()
    rig.rest(5)
    assert rig.card.counter == 0
    rig.send(read(4))
    assert rig.card.counter == 1


def test_a_password_that_a_native_command_may_have_changed_is_sent_only_once_more():
    rig = VirtualRig("m102/ntag215", allow_native=True)
    put(rig.card, 0x84, b"\x07", size=4)
    rig.expect(direct("D4 42 1B FF FF FF FF"), "D5 43 00 00 00 90 00")
    rig.send("FF 00 4E 00 06 35 85 11 22 33 44")
    assert get(rig.card, 0x85, size=4) == bytes.fromhex("11 22 33 44")
    rig.weaken()
    rig.rest(10)
    rig.expect(read(200), "63 00")
    rig.rest(1)
    assert rig.card.failed_logins == 1
