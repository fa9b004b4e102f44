"""Odd cards and noise, as a program meets them."""

import time

import pytest
from smartcard import scard

from bridge.errors import BridgeError
from bridge.pcsc.client import check
from bridge.sim.catalog import make_card
from tests.cards import ok, read
from tests.e2e.stack import eventually
from tests.odd_cards import identity_card


def test_one_tap_is_one_insertion(driver_stack):
    bridges = [driver_stack.add(module) for module in ("m102", "pn532", "rc522")]
    random_id, identity, noisy = bridges
    random_id.place(make_card("desfire", bytes.fromhex("80 72 6B E8")))
    identity.place(identity_card())
    noisy.place("classic1k")
    driver_stack.start()
    desfire, _, classic = (bridge.connect() for bridge in bridges)
    events = [bridge.events for bridge in bridges]
    classic.login(4)
    with noisy.terminal.lock:
        noisy.module.field.garble(0.5)
    protocols = scard.SCARD_PROTOCOL_T0 | scard.SCARD_PROTOCOL_T1
    unpower = desfire.handle, scard.SCARD_SHARE_SHARED, protocols, scard.SCARD_UNPOWER_CARD
    check(scard.SCardReconnect(*unpower)[0])
    time.sleep(0.6)
    desfire.expect("90 5A 00 00 03 01 00 00 00", "91 00")
    classic.expect(read(4), ok(bytes(16)))
    assert [bridge.events for bridge in bridges] == events
    for bridge in bridges:
        bridge.remove()
    for bridge in bridges:
        bridge.wait_for(present=False)


def test_the_log_names_the_modules_that_carry_a_long_reply(driver_stack):
    bridge = driver_stack.serve("m102", "javacard")
    with pytest.raises(BridgeError):
        bridge.connect().send(bytes.fromhex("00 84 00 00 00"))
    eventually(lambda: "These modules carry it: eNetPad, PN532, RC522, PN5180." in bridge.log)
