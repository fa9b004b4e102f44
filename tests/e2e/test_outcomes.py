"""Resets and doubt, as a program sees them through pcscd."""

from smartcard import scard

from bridge.pcsc.client import check
from tests.cards import get, put, value_block, write


def test_unpowering_a_card_takes_its_power_and_raises_no_event(stack):
    bridge = stack.serve("pn532", "ntag215")
    card, events = bridge.connect(), bridge.events
    card.expect(write(0x84, bytes.fromhex("40 05 00 00")))  # A lock that waits for a power-up.
    for action, answer in [(scard.SCARD_RESET_CARD, "90 00"), (scard.SCARD_UNPOWER_CARD, "63 00")]:
        shared, protocol = scard.SCARD_SHARE_SHARED, scard.SCARD_PROTOCOL_T1
        check(scard.SCardReconnect(card.handle, shared, protocol, action)[0])
        card.expect(write(0x83, bytes.fromhex("04 00 00 FF")), answer)
    assert bridge.events == events


def test_a_link_that_dies_between_two_debits_leaves_the_command_in_doubt(stack):
    bridge = stack.serve("m102", "classic1k")
    put(bridge.card, 5, value_block(100, 5))
    card, answer = bridge.connect(), bridge.module.answer
    card.login(4)
    bridge.module.answer = lambda frame: None if bridge.card.writes else answer(frame)
    card.expect("FF C2 00 03 16" + "A1 09 80 01 05 81 04 07 00 00 00" * 2, "65 81")
    assert get(bridge.card, 5) == value_block(93, 5)
