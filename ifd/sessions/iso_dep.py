"""Smart cards (ISO 14443-4), whose state lives in the card and cannot be restored.

After an exchange has failed, module and card may differ in the block number, and the next APDU
could run twice or get this one's reply (ISO 14443-4, 7.5.3). So the card is reactivated. It stays
announced, but its APDUs fail until the application has reset it or selects an application.

iso_dep_watch.py chooses how the card's presence is checked.
"""

from contextlib import suppress
from enum import Enum, auto
from functools import partial

from atr.card import Card, Family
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
from ifd.module import Step, required
from ifd.outcome import Change
from ifd.sessions import assumptions
from ifd.sessions.iso_dep_apdus import (
    has_status,
    longest_reply,
    looks_fragile,
    selects_application,
)
from ifd.sessions.iso_dep_warnings import Warnings
from ifd.sessions.iso_dep_watch import Situation, Watch, choose_watch
from ifd.sessions.protocol import CardProtocol, Stay
from ifd.sessions.states import Event

PROBE = bytes.fromhex("00 CA 00 00 00")
"""GET DATA (ISO 7816-4) for a tag that does not exist. Any answer shows that the card is there."""
PROBE_AFTER = 1.0
"""Seconds of silence after which a smart card gets the probe APDU."""
PROBE_TIMEOUT = 2.5
"""Seconds to wait for the probe's answer. A module waits three FWT: 1.9 s at a slow FWI of 11."""
FRAGILE_FOR = 60.0
"""Seconds after the last APDU for which a fragile exchange is spared the probe APDU."""


class _Blocks(Enum):
    """Whether a smart card has answered ISO 14443-4 blocks, ignored them, or not been sent any."""

    UNTRIED = auto()
    ANSWERED = auto()
    IGNORED = auto()


class IsoDep(CardProtocol):
    """The protocol of a smart card (ISO 14443-4): it takes APDUs, and none is ever repeated."""

    def __init__(self, stay: Stay, card: Card) -> None:
        super().__init__(stay, card)
        module = stay.module
        self._iso_dep = required(module.iso_dep)
        lacks_r_nak = card.ignores_r_nak or assumptions.is_broken(module, Step.PRESENCE_CHECK)
        self._r_nak = None if lacks_r_nak else module.presence
        self._warnings = Warnings(module.title, self._iso_dep, stay.settings)
        self._is_type_b = card.family is Family.B
        # An ATQB that does not offer ISO 14443-4 is believed until the card answers a block.
        offers_no_blocks = self._is_type_b and not card.claims_iso_dep
        self._blocks = _Blocks.IGNORED if offers_no_blocks else _Blocks.UNTRIED
        self._last_apdu = 0.0
        """The clock time at which the card last answered an application's APDU."""
        self._is_fragile = False
        """Whether an APDU from the reader might break what the application is doing."""
        self._in_protocol = True
        """Whether the card still takes blocks, as it does after a reset until it is reactivated."""
        self._is_out_of_step = False
        """Whether the application has sent blocks of its own, which the module has not counted."""
        self._has_lost_state = False
        """Whether the card has lost its state, and the application has not started over yet."""
        self._needs_same_uid = False
        """Whether the next reactivation must find the same UID, even if the UID is random."""
        self._has_had_a_probe = False
        """Whether a probe APDU has reached the card since it was last activated."""
        self._failed_reply_size = 0
        """The longest reply that a failed APDU allowed, in bytes, until the card is found again."""

    # APDUs.

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        stay = self.stay
        if len(apdu) > self._iso_dep.max_apdu:
            self._warnings.long_apdu(len(apdu))
            raise WrongLength
        if self._has_lost_state and not selects_application(apdu):
            raise StateLost
        if self._is_out_of_step:
            self._invalidate()
        self.activate()
        stay.move(Event.COMMAND)
        self._has_lost_state = False
        with Change(ExchangeInDoubt) as change:
            try:
                reply = change.send(partial(self._send, apdu, timeout))
                self._is_fragile = self._is_fragile or looks_fragile(apdu, reply)
                stay.last_contact = self._last_apdu = stay.clock.now()
                if not has_status(apdu, reply, stay.settings.dialect.takes_any_short_reply):
                    raise Refused("a reply without a status word")
                return reply
            except (Refused, ReplyLost) as error:
                self._failed_reply_size = longest_reply(apdu) if isinstance(error, Refused) else 0
                self.note_failed_exchange()
                raise

    def note_raw_frame(self) -> None:
        self._is_out_of_step = True

    def note_failed_exchange(self) -> None:
        stay = self.stay
        self._invalidate()
        # The card has not just answered, so one with another random UID may be another card.
        self._has_lost_state = self._needs_same_uid = True
        # A card in ISO 14443-4 ignores a poll. One that answers has been away: it is a new tap.
        with suppress(ReplyLost):
            if (found := stay.module.look(self.card.family)) is None:
                return
            if found.uid == stay.last_seen.uid and self._has_answered:
                stay.end()
        stay.drop_field()  # Otherwise the next APDU would also reach the card that was found.

    def _send(self, apdu: bytes, timeout: float) -> bytes:
        reply = self._iso_dep.exchange_apdu(apdu, timeout)
        self._blocks = _Blocks.ANSWERED
        if self._is_type_b:
            assumptions.note_that_it_works(self.stay.module, Step.TYPE_B_APDU)
        return reply

    # Activation.

    def activate(self) -> None:
        """Make the smart card ready for an APDU, reactivating it if necessary.

        Raises Crowded if another card in the RF field could execute the APDU too.
        """
        stay = self.stay
        if not stay.state.is_used and (self._has_had_a_probe or stay.last_seen.others_may_act):
            # An application must find the card as new: a DESFire's first command fixes its framing.
            stay.move(Event.REFUSAL)
        stay.wake_if_idle()
        if stay.last_seen.others_may_act:
            self._warnings.second_card()
            raise Crowded

    def wake(self) -> None:
        stay = self.stay
        is_reachable = self._in_protocol and stay.last_seen.field == stay.module.field_resets
        if is_reachable and stay.last_seen.may_have_random_uid and self._may_probe:
            self._probe()  # Confirm the card first: its UID changes if the field drops.
        old_uid, self._in_protocol = stay.last_seen.uid, False
        stay.find()
        self._has_had_a_probe = False
        # A module reports a reply that it has no room for as it reports a card that has left.
        size, self._failed_reply_size = self._failed_reply_size, 0
        if size > self._iso_dep.max_reply and self._blocks is not _Blocks.IGNORED:
            self._warnings.long_reply(size)
        may_be_another = self._needs_same_uid and stay.last_seen.uid != old_uid
        if may_be_another and not self._is_there_but_mute():
            stay.end()
            raise CardGone
        self._in_protocol = True
        self._is_out_of_step = self._needs_same_uid = False

    def leave(self) -> None:
        self.note_power_loss()
        self.stay.drop_field()  # A card in ISO 14443-4 ignores a request.

    def note_power_loss(self) -> None:
        self._forget()
        self._in_protocol = False

    def _invalidate(self) -> None:
        """Mark the smart card as reset, so that it is reactivated before the next frame to it."""
        self.stay.move(Event.POWER_LOSS)
        self.note_power_loss()

    def _forget(self) -> None:
        self._is_fragile = self._has_lost_state = False

    # Presence checks.

    def next_watch(self, interval: float) -> float:
        # Until a type B card has answered a block, its removal takes seconds to be sure of.
        is_new = self._is_type_b and not (self._has_answered or self.stay.state.is_used)
        may_check_often = self._r_nak or is_new or self._situation().may_reactivate
        return super().next_watch(interval if may_check_often else PROBE_AFTER)

    def check_presence(self) -> None:
        if self.stay.clock.now() >= self._last_apdu + FRAGILE_FOR:
            self._is_fragile = False
        match choose_watch(self._situation()):
            case Watch.R_NAK | Watch.PROBE_APDU:
                self._probe()
            case Watch.REACTIVATE:
                self.stay.wake()
            case Watch.MODULE_ONLY:
                retry(self.stay.module.ping)

    def _situation(self) -> Situation:
        stay = self.stay
        # Reactivation may take a field reset, behind which a card with a random UID could be
        # swapped. For a type B card it takes several.
        is_costly = stay.last_seen.may_have_random_uid or self._is_type_b
        return Situation(
            stay.state,
            has_r_nak=self._r_nak is not None,
            allows_probe_apdus=stay.settings.probe_smart_cards,
            is_fragile=self._is_fragile,
            needs_reactivation=stay.module.air_rate_has_failed or stay.last_seen.others_may_act,
            prefers_a_probe=is_costly and self._may_probe,
        )

    def _probe(self) -> None:
        """Check that the activated smart card is still present, by an R(NAK) block or an APDU.

        Raises CardGone if the card has left the antenna.
        """
        stay = self.stay
        if self._answers_a_probe() or self._is_there_but_mute():
            return
        if stay.module.air_rate_has_failed:  # The card may still answer at the base rate.
            was_used = stay.state.is_used or self._has_lost_state
            self.note_failed_exchange()
            self._has_lost_state = was_used
            self.activate()
        else:
            # Even if the card still lies there, it has lost its state. The application must know.
            stay.end()
            raise CardGone

    def _answers_a_probe(self) -> bool:
        answers = self.stay.answers
        if self._r_nak:
            return answers(self._r_nak.check_presence)
        # The probe APDU does no harm if it runs twice, and an answer realigns the block numbers.
        by_apdu = self._send_probe
        return answers(by_apdu, 1) or answers(by_apdu, EFFORT.probes, EFFORT.burst)

    def _send_probe(self) -> None:
        self._has_had_a_probe = True
        self._send(PROBE, PROBE_TIMEOUT)

    def _is_there_but_mute(self) -> bool:
        """Whether a smart card can be activated repeatedly, but never answers an ISO 14443-4 block.

        Such a card has no state to lose, so its presence is checked by reactivating it. Raises
        CardGone if it has left.
        """
        stay = self.stay
        # After a long silence, a card with another random UID may be the next in a queue.
        if self._has_answered or stay.last_seen.claims_random_uid or not self._may_probe:
            return self._blocks is _Blocks.IGNORED
        for _ in range(EFFORT.proofs):
            self._invalidate()
            stay.find()
            if stay.last_seen.others_may_act or stay.answers(self._send_probe, 1):
                return False
        self._blocks = _Blocks.IGNORED
        if self._is_type_b and (assumption := assumptions.untried(stay.module, Step.TYPE_B_APDU)):
            assumption.give_up("Type B cards give only their PUPI")
        return True

    @property
    def _has_answered(self) -> bool:
        """Whether the smart card has ever answered a block of ISO 14443-4."""
        # A card that is watched by R(NAK) has passed its first check before it was announced.
        return self._blocks is _Blocks.ANSWERED or self._r_nak is not None

    @property
    def _may_probe(self) -> bool:
        """Whether the reader may check a smart card's presence by an R(NAK) or an APDU."""
        stay = self.stay
        is_cut_off = self._is_type_b and assumptions.is_broken(stay.module, Step.TYPE_B_APDU)
        if is_cut_off or self._blocks is _Blocks.IGNORED or stay.last_seen.others_may_act:
            return False
        return stay.settings.probe_smart_cards or self._r_nak is not None
