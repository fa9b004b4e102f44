"""The PN532's commands that look for cards: InListPassiveTarget and InAutoPoll."""

import math
from collections.abc import Callable
from contextlib import suppress

from atr.card import Card, Family
from ifd.emulated_pn532 import listing
from ifd.emulated_pn532.setup import Setup
from ifd.errors import CardGone, Refused, Unsupported
from ifd.formats.harmless import is_harmless
from ifd.formats.pn532 import NO_TARGET, TARGET
from ifd.raw.target import Target
from ifd.sessions.session import CardSession
from ifd.slot.slot import Slot

_FOR_EVER = 0xFF
_ONE_TARGET = bytes([1, TARGET])
_TRY_TIME, _POLL_PERIOD, _SEARCH_PAUSE = 0.005, 0.15, 0.04
"""Seconds: for one activation retry, for one unit of InAutoPoll's period, and between two polls."""


class Search:
    """Serves the emulated PN532's commands that find cards: InListPassiveTarget and InAutoPoll.

    They find only the card that the reader has reported to PC/SC.
    """

    def __init__(self, slot: Slot, target: Target, setup: Setup) -> None:
        self._slot = slot
        self._target = target
        self._setup = setup

    def list_target(self, modulation: int, wanted: bytes) -> bytes:
        """Serve the PN532's InListPassiveTarget (UM0701-02, 7.3.5), and return its reply's data.

        `wanted` is a type A card's UID, a type B card's AFI, or a FeliCa's polling frame.
        """
        if (family := listing.FAMILY_OF.get(modulation)) is None:
            raise Unsupported
        if self._target.real_pn532 and self._may_mean_another_card(family, wanted):
            self._target.retune()
            raise Unsupported
        retries = self._setup.activation_retries
        session = self._find(
            [family],
            lambda card: family is not Family.A or listing.names(wanted, card),
            math.inf if retries == _FOR_EVER else max(retries - 1, 0) * _TRY_TIME,
        )
        if session is None:
            return NO_TARGET
        if family is Family.FELICA and wanted:
            return self._poll_felica(session, wanted)
        return _ONE_TARGET + listing.target_data(session.card, self._setup.automatic_rats)

    def auto_poll(self, rounds: int, period: int, types: bytes) -> bytes:
        """Serve the PN532's InAutoPoll (UM0701-02, 7.3.13), and return its reply's data."""
        families = dict.fromkeys(listing.FAMILY_OF.get(each & 0x0F) for each in types)
        session = self._find(
            [family for family in families if family],
            lambda card: listing.polled_as(card, types) is not None,
            math.inf if rounds == _FOR_EVER else rounds * len(types) * period * _POLL_PERIOD,
        )
        if session is None:
            return NO_TARGET
        self._target.select(session)
        data = bytes([TARGET]) + listing.target_data(session.card, with_ats=True)
        return bytes([1, listing.polled_as(session.card, types) or 0, len(data)]) + data

    def _may_mean_another_card(self, family: Family, wanted: bytes) -> bool:
        """Return whether a PN532's InListPassiveTarget may ask for a card that PC/SC does not see.

        The reader reports only one card to PC/SC, though the field may hold more. `wanted` is the
        command's UID for type A, or its AFI for type B.
        """
        if family is Family.B:
            return bool(wanted) and wanted[0] != 0
        card = self._slot.card
        if family is Family.A and card and card.family is Family.A:
            return not listing.names(wanted, card)
        return False

    def _poll_felica(self, session: CardSession, wanted: bytes) -> bytes:
        """Return the reply data of a PN532's InListPassiveTarget for the FeliCa on the antenna.

        `wanted` is the command's Polling frame, which names one of the card's system codes.
        """
        # On the air every FeliCa would answer the frame, and another one might win.
        if response := listing.known_polling_response(session.card, wanted):
            return _ONE_TARGET + response
        polling = bytes([(len(wanted) + 1) & 0xFF]) + wanted
        if is_harmless(polling, Family.FELICA):
            with suppress(Refused, CardGone):
                return _ONE_TARGET + session.exchange(polling, self._slot.program.card_timeout)
        return NO_TARGET

    def _find(
        self, families: list[Family], fits: Callable[[Card], bool], seconds: float
    ) -> CardSession | None:
        """Wait up to `seconds` for a card, reactivate it, and return the object that tracks it.

        Returns None unless the card is of one of the `families` (type A, FeliCa and so on) and
        passes the test `fits`.
        """
        session, found = self._wait_for_card(families, seconds), None
        if session and session.card.family in families and fits(session.card):
            with suppress(CardGone):
                session.reactivate()
                found = session
        self._target.retune()
        if found:
            self._target.select(found, self._setup.automatic_rats)
        return found

    def _wait_for_card(self, families: list[Family], seconds: float) -> CardSession | None:
        slot, clock = self._slot, self._slot.clock
        slot.field.ensure_on()
        give_up = clock.now() + min(seconds, slot.program.chip_timeout)
        # A card of any other polled family ends the wait too, so that no tap is missed.
        asked = [family for family in families if family in slot.module.families]
        polled = list(dict.fromkeys(asked + slot.polling.families()))
        while True:
            session = slot.session or slot.poll_now(polled)
            if session or clock.now() >= give_up:
                return session
            clock.sleep(_SEARCH_PAUSE)
