"""Finds type B cards by WUPB and its time slots (ISO 14443-3). ATTRIB is in iso_dep.py."""

from contextlib import suppress
from dataclasses import replace

from atr.card import Card, Kind
from bridge.modules.air.frames import FrontEnd, exchange
from bridge.wire.trace import OPEN
from ifd.errors import Garbled, Refused

WUPB, _IN_FOUR_SLOTS = bytes.fromhex("05 00 08"), bytes.fromhex("05 00 0A")
_SLOT_MARKERS = (b"\x15", b"\x25", b"\x35")
_ATQB, _ATQB_SIZE = b"\x50", 12
_TIMEOUT = 0.002
"""The seconds to wait for a type B card's ATQB, which ISO 14443-3 has begin within 0.6 ms."""


def find(front_end: FrontEnd, wanted: Card | None) -> Card:
    """Send WUPB, and return a type B card that answers. Raises Refused if none does.

    If several cards collide, they are asked again in four time slots, and the wanted one is
    preferred.
    """
    with suppress(Garbled):
        return _ask(front_end, WUPB)
    cards = []
    for frame in (_IN_FOUR_SLOTS, *_SLOT_MARKERS):
        with suppress(Refused):
            cards.append(_ask(front_end, frame))
    if not cards:
        raise Garbled("no card had a slot to itself")
    return next((card for card in cards if wanted and card.uid == wanted.uid), cards[0])


def _ask(front_end: FrontEnd, frame: bytes) -> Card:
    """Send WUPB or an ISO 14443-3 Slot-MARKER command, and return the type B card that answers.

    The layout of its answer, the ATQB, is in ISO 14443-3, 7.9.1.
    """
    atqb = exchange(front_end, frame, _TIMEOUT, OPEN)[:_ATQB_SIZE]
    if len(atqb) < _ATQB_SIZE or not atqb.startswith(_ATQB):
        raise Garbled("no ATQB")
    card = Card(Kind.ISO_DEP_B, atqb[1:5], answer=atqb)
    return replace(card, ignores_r_nak=not card.claims_iso_dep)
