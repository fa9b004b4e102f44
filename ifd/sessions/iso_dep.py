"""ISO 14443-4 cards, whose state lives in the card and cannot be restored.

So a card in use is never woken. To see it leave, the reader uses the module's own check. Where
there is none, it sends a harmless APDU after a second of silence, unless the exchange looks
fragile: then only a reset or a long silence does.

After an exchange has failed, module and card may differ in the block number, and the next APDU
could run twice or get this one's reply (ISO 14443-4, 7.5.3). So the card is activated anew. It
stays announced, but its APDUs fail until the program has reset it or selects an application.
"""

import logging
from contextlib import suppress
from enum import IntEnum
from functools import cached_property, partial

from atr.card import Card, Family
from ifd.apdu import is_extended, is_well_formed, parse
from ifd.effort import EFFORT, retry
from ifd.errors import (
    CardGone,
    Crowded,
    ExchangeInDoubt,
    Refused,
    ReplyLost,
    StateLost,
    WrongLength,
)
from ifd.module import IsoDepPart, PresencePart, Step, required
from ifd.outcome import Change
from ifd.sessions.session import Session
from ifd.sessions.states import Event

log = logging.getLogger("ifdbridge")

PROBE = bytes.fromhex("00 CA 00 00 00")
"""GET DATA (ISO 7816-4) for a tag that does not exist. Any answer means present."""
PROBE_AFTER = 1.0
PROBE_TIMEOUT = 2.5
"""A module waits three FWT for a card that has left: 1.9 s at FWI 11, which is a slow card's."""
FRAGILE_FOR = 60.0

_SELECT_APPLICATION = (b"\x00\xa4\x04", b"\x90\x5a", b"\x5a")
"""SELECT by name (ISO 7816-4); and a DESFire's, wrapped and native."""
_NOT_OF_AN_ISO_CLASS = 0x68
"""Bits that set a DESFire's or a MIFARE Plus's native commands apart from 0X, 8X and 9X."""
_DESFIRE_CLASS, _MORE_FRAMES = 0x90, 0xAF


class _Authentication(IntEnum):
    """The instructions that are a step of one (ISO 7816-4)."""

    EXTERNAL_AUTHENTICATE = 0x82
    GET_CHALLENGE = 0x84
    GENERAL_AUTHENTICATE = 0x86
    GENERAL_AUTHENTICATE_TLV = 0x87
    INTERNAL_AUTHENTICATE = 0x88


class _DesfireAuthentication(IntEnum):
    """By their names in the DESFire's data sheets."""

    AUTHENTICATE = 0x0A
    AUTHENTICATE_ISO = 0x1A
    AUTHENTICATE_EV2_FIRST = 0x71
    AUTHENTICATE_EV2_NON_FIRST = 0x77
    AUTHENTICATE_AES = 0xAA


class _DesfireUncommitted(IntEnum):
    """Any error would roll these back before their commit."""

    CREDIT = 0x0C
    LIMITED_CREDIT = 0x1C
    WRITE_RECORD = 0x3B
    WRITE_DATA = 0x3D
    DEBIT = 0xDC
    CLEAR_RECORD_FILE = 0xEB


_AUTHENTICATIONS = {*_Authentication, *_DesfireAuthentication}
_DESFIRE_FRAGILE = {*_DesfireAuthentication, *_DesfireUncommitted}


def looks_fragile(apdu: bytes, reply: bytes) -> bool:
    """Whether one more APDU from a third party might break what the application is doing."""
    if len(reply) == 1 or not is_well_formed(apdu):  # DESFire's native framing.
        return apdu[0] in _DESFIRE_FRAGILE or reply[:1] == bytes([_MORE_FRAMES])
    cla, ins = apdu[:2]
    if reply[-2:-1] == b"\x61" or reply[-2:] == bytes([0x91, _MORE_FRAMES]):
        return True
    if ins in _AUTHENTICATIONS:
        return True
    if cla == _DESFIRE_CLASS:
        return ins in _DESFIRE_FRAGILE
    chaining, secure_messaging = 0x10, 0x20 if cla & 0x40 else 0x0C
    return bool(cla & (chaining | secure_messaging))


def has_status(apdu: bytes, reply: bytes, may_be_short: bool) -> bool:
    """A status word; or one byte, which is the status of a native command."""
    is_native = apdu[0] & _NOT_OF_AN_ISO_CLASS or not is_well_formed(apdu)
    return len(reply) >= (1 if is_native or may_be_short else 2)


def longest_reply(apdu: bytes) -> int:
    """What its Le allows, with the status word. Many cards take no Le for a short 00."""
    le = parse(apdu).le if is_well_formed(apdu) else None
    return (le or (0x10000 if le == 0 and is_extended(apdu) else 0x100)) + 2


class IsoDepSession(Session):
    _fragile = False
    _last_apdu = 0.0
    _in_protocol = True
    """Whether the card still takes blocks, as it does after a reset until it is woken."""
    _is_out_of_step = False
    """Whether the application has sent blocks of its own, which the module has not counted."""
    _has_lost_state = False
    """Unknown to the application."""
    _needs_same_uid = False
    _has_had_a_probe = False
    """Whether a probing APDU has reached the card since it was last activated."""
    _has_warned_of_others = False
    _failed_reply = 0
    """The longest reply that a failed APDU allowed, until the card has been looked for."""

    @cached_property
    def _iso_dep(self) -> IsoDepPart:
        return required(self._module.iso_dep)

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        if len(apdu) > self._iso_dep.max_apdu:
            cause = f"An APDU of {len(apdu)} bytes is too long"
            self._warn_of_length(cause, self._iso_dep.max_apdu, len(apdu), 0)
            raise WrongLength
        if self._has_lost_state and not apdu.startswith(_SELECT_APPLICATION):
            raise StateLost
        if self._is_out_of_step:
            self.invalidate()
        self.activate()
        self._move(Event.COMMAND)
        self._has_lost_state = False
        with Change(ExchangeInDoubt) as change:
            try:
                reply = change.send(partial(self._send, apdu, timeout))
                self._fragile = self._fragile or looks_fragile(apdu, reply)
                self.last_contact = self._last_apdu = self._clock.now()
                if not has_status(apdu, reply, self._settings.dialect.takes_any_short_reply):
                    raise Refused("a reply without a status word")
                return reply
            except (Refused, ReplyLost) as error:
                self._failed_reply = longest_reply(apdu) if isinstance(error, Refused) else 0
                self.note_failed_exchange()
                raise

    def activate(self) -> None:
        """Make the card ready for a program's command. Raises Crowded if another would run it."""
        if not self._state.is_used and (self._has_had_a_probe or self._last_seen.others_may_act):
            # A program must find the card as new: a DESFire's first command fixes its framing.
            self._move(Event.REFUSAL)
        super().activate()
        if self._last_seen.others_may_act:
            self._warn_of_others()
            raise Crowded

    def invalidate(self) -> None:
        super().invalidate()
        self._in_protocol = False

    def note_raw_frame(self) -> None:
        self._is_out_of_step = True

    def note_failed_exchange(self) -> None:
        self.invalidate()
        # It has not just answered, so a like card with another random UID may be another card.
        self._has_lost_state = self._needs_same_uid = True
        # A card in ISO 14443-4 ignores a poll. One that answers has been away: it is a new tap.
        with suppress(ReplyLost):
            if (found := self._module.look(self.card.family)) is None:
                return
            if found.uid == self._last_seen.uid and self._has_answered:
                self.end()
        self._drop_field()  # Or the next APDU would also reach the card that was found.

    def next_watch(self, interval: float) -> float:
        # Until a type B card has answered a block, its removal takes seconds to be sure of.
        is_new = self.card.family is Family.B and not (self._has_answered or self._state.is_used)
        is_harmless = self._checker or is_new or self._may_be_woken()
        return super().next_watch(interval if is_harmless else PROBE_AFTER)

    def _check_presence(self) -> None:
        if self._clock.now() >= self._last_apdu + FRAGILE_FOR:
            self._fragile = False
        is_unsettled = self._module.air_rate_has_failed or self._last_seen.others_may_act
        if is_unsettled and not self._state.is_used:
            self._wake()
        elif self._checker and self._state.is_selected:
            self._probe()
        elif self._may_be_woken():
            self._wake()
        elif self._fragile or not self._settings.probe_smart_cards:
            retry(self._module.ping)
        else:
            self._probe()

    def _may_be_woken(self) -> bool:
        # Waking may take a field reset, and behind one a card with a random UID could be swapped.
        # For a type B card it takes several.
        is_costly = self._last_seen.may_have_random_uid or self.card.family is Family.B
        spare_it = self._state.is_selected and is_costly and self._may_probe
        return not (self._state.is_used or spare_it)

    def _wake(self) -> None:
        is_reachable = self._in_protocol and self._last_seen.field == self._module.field_resets
        if is_reachable and self._last_seen.may_have_random_uid and self._may_probe:
            self._probe()  # So whichever card answers a moment later is still this one.
        self._find(self._last_seen)

    def _find(self, wanted: Card) -> None:
        self._in_protocol = False
        super()._find(wanted)
        self._has_had_a_probe = False
        # A module reports a reply that it has no room for as it does a card that has left.
        size, self._failed_reply = self._failed_reply, 0
        if size > self._iso_dep.max_reply and self._takes_blocks is not False:
            cause = f"An APDU failed, and its reply of up to {size} bytes may have been too long"
            self._warn_of_length(cause, self._iso_dep.max_reply, 0, size)
        if (
            self._needs_same_uid
            and self._last_seen.uid != wanted.uid
            and not self._is_there_but_mute()
        ):
            self.end()
            raise CardGone
        self._in_protocol = True
        self._is_out_of_step = self._needs_same_uid = False

    def _warn_of_others(self) -> None:
        if not self._has_warned_of_others:
            log.warning(
                "No APDU is sent: there is a second card, and the %s cannot keep it from running"
                " the APDU too. Present one card alone.",
                self._module.title,
            )
        self._has_warned_of_others = True

    def _warn_of_length(self, cause: str, limit: int, apdu: int, reply: int) -> None:
        others = ", ".join(self._settings.carriers(apdu, reply))
        advice = f" These modules carry it: {others}." if others else ""
        log.warning("%s: the %s carries %d.%s", cause, self._module.title, limit, advice)

    def _send(self, apdu: bytes, timeout: float) -> bytes:
        reply = self._iso_dep.exchange_apdu(apdu, timeout)
        self._takes_blocks = True
        if self.card.family is Family.B:
            self._note_that_it_works(Step.TYPE_B_APDU)
        return reply

    def _probe(self) -> None:
        if self._answers_a_probe() or self._is_there_but_mute():
            return
        if self._module.air_rate_has_failed:  # It may still answer at the base rate.
            was_unused = not (self._state.is_used or self._has_lost_state)
            self.note_failed_exchange()
            self._has_lost_state = not was_unused
            self.activate()
        else:
            # Even if it still lies there, it has lost its state, and the application must know.
            self.end()
            raise CardGone

    def _answers_a_probe(self) -> bool:
        if self._checker:
            return self._answers(self._checker.check_presence)
        # A probe does no harm if it runs twice, and one that is answered restores the step.
        by_apdu = self._send_probe
        return self._answers(by_apdu, 1) or self._answers(by_apdu, EFFORT.probes, EFFORT.burst)

    def _send_probe(self) -> None:
        self._has_had_a_probe = True
        self._send(PROBE, PROBE_TIMEOUT)

    def _is_there_but_mute(self) -> bool:
        """Whether the card can be activated time and again, and has never answered a block.

        It then has no state to lose, and is watched by activating it. Raises CardGone.
        """
        # After a long silence, a card with another random UID may be the next in a queue.
        if self._has_answered or self._last_seen.claims_random_uid or not self._may_probe:
            return self._takes_blocks is False
        for _ in range(EFFORT.proofs):
            self.invalidate()
            super()._find(self._last_seen)
            if self._last_seen.others_may_act or self._answers(self._send_probe, 1):
                return False
        self._takes_blocks = False
        if self.card.family is Family.B and (assumption := self._untried(Step.TYPE_B_APDU)):
            assumption.give_up("Type B cards give only their PUPI")
        return True

    @property
    def _has_answered(self) -> bool:
        # A card that has a checker has passed its first check before it was announced.
        return bool(self._takes_blocks or self._checker)

    @property
    def _may_probe(self) -> bool:
        is_cut_off = self.card.family is Family.B and self._is_broken(Step.TYPE_B_APDU)
        if is_cut_off or self._takes_blocks is False or self._last_seen.others_may_act:
            return False
        return self._settings.probe_smart_cards or self._checker is not None

    @cached_property
    def _takes_blocks(self) -> bool | None:
        """None until the card has shown it. An ATQB that does not claim it is believed so far."""
        return False if self.card.family is Family.B and not self.card.claims_iso_dep else None

    def _forget(self) -> None:
        self._fragile = self._has_lost_state = False

    @cached_property
    def _checker(self) -> PresencePart | None:
        works = not (self._is_broken(Step.PRESENCE_CHECK) or self.card.ignores_r_nak)
        return self._module.presence if works else None
