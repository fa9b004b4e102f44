"""Direct transmit: the commands of the PN532 inside an ACR122U, served on any module."""

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress

from atr.card import Card, Family
from ifd.effort import EFFORT
from ifd.emulated_pn532 import listing
from ifd.emulated_pn532.without_card import NO_TARGET
from ifd.errors import CardGone, Refused, Unconfirmed, Unsupported, WrongLength
from ifd.formats import pn532 as opcodes
from ifd.formats.geometry import chunks
from ifd.formats.harmless import is_harmless
from ifd.formats.opcodes import Mifare
from ifd.formats.pn532 import (
    TARGET,
    TO_THE_CARD,
    CfgItem,
    ChipCommand,
    ChipStatus,
    NumTst,
    Register,
)
from ifd.formats.trailer import KeyType
from ifd.outcome import Change, Outcome
from ifd.raw.card_commands import is_authentication
from ifd.raw.real_pn532 import RealChip
from ifd.raw.registers import FOR_EVER, SETTINGS, Framing, Setup
from ifd.raw.target import RawAnswer, Selection, Target
from ifd.sessions.session import CardSession
from ifd.slot.slot import Slot

log = logging.getLogger("ifdbridge")

_VERSION = bytes.fromhex("32 01 06 07")  # IC, Ver, Rev, Support (UM0701-02, 7.2).
_ANALOG_SETTINGS = range(0x0A, 0x0E)
_NORMAL_MODE, _AUTOMATIC_RATS, _MORE = 0x01, 0x10, 0x40
_TRY_TIME, _POLL_PERIOD, _SEARCH_PAUSE = 0.005, 0.15, 0.04
_LONGEST_COMMAND = 265
"""Bytes, from D4 on, in the chip's extended frame. This also bounds the time of a command."""


class Chip:
    def __init__(self, slot: Slot) -> None:
        self.target = Target(slot)
        self._slot = slot
        self._real = RealChip(slot.module.pn532, slot) if slot.module.pn532 else None
        self._session: CardSession | None = None

    @property
    def _setup(self) -> Setup:
        return self._slot.setup

    @property
    def _sends_bits(self) -> bool:
        return self._slot.module.bits is not None

    def reset(self) -> None:
        """The slot has a new `Setup`. A real chip must forget the old one too."""
        self.target = Target(self._slot)
        self.retune()
        if self._real:
            self._real.restore()

    def retune(self) -> None:
        """As after a listing: the slot's card is the target, with its usual framing."""
        self._session = self._slot.session
        self._setup.tune(self._session.card.family if self._session else Family.A)
        self.target.leave(Selection.SELECTED)

    def command(self, payload: bytes) -> bytes:
        """`D4 CMD data`, answered `D5 CMD+1 data`."""
        if len(payload) < 2 or payload[0] != opcodes.TO_CHIP:
            raise WrongLength
        command, data = payload[1], payload[2:]
        # The data of an exchange is an APDU, which the module sends in as many parts as it needs.
        if len(payload) > _LONGEST_COMMAND and command != ChipCommand.IN_DATA_EXCHANGE:
            raise WrongLength
        self._follow_the_card()
        if command in TO_THE_CARD:
            self._check_back_door(data[1:] if command == ChipCommand.IN_DATA_EXCHANGE else data)
        head = bytes([opcodes.FROM_CHIP, command + 1 & 0xFF])
        try:
            with suppress(Unsupported):
                return head + self._serve(command, data)
            return head + self._pass_on(
                command, data, self._setup.framing, self._setup.changed_settings()
            )
        except Unconfirmed as doubt:
            # For a frame that the reader knows, these two statuses mean "not done".
            reply = doubt.reply or ChipStatus.TIMEOUT
            if reply[:1] in (ChipStatus.TIMEOUT, ChipStatus.AUTHENTICATION_ERROR):
                raise Unconfirmed(head + reply) from doubt
            return head + reply

    def transceive(self, frame: bytes, framing: Framing) -> RawAnswer:
        """A raw frame for the announced card, whatever the registers say."""
        self._follow_the_card()
        self._check_back_door(frame)
        with suppress(Unsupported):
            return self.target.transceive(frame, framing)
        family = self._session.card.family if self._session else Family.A
        registers = {} if framing == Framing() else framing.registers(family)
        reply = self._pass_on(ChipCommand.IN_COMMUNICATE_THRU, frame, framing, registers)
        if not reply or reply[0] & opcodes.ERROR:
            raise Refused("no answer")
        with Change() as change:
            change.outcome = Outcome.DONE  # So that not even this fails as "not done".
            return RawAnswer(reply[1:], self._read_register(Register.CONTROL) & 0x07)

    def _check_back_door(self, frame: bytes) -> None:
        """Raise Refused for a write behind a back door that is not the announced card's alone."""
        is_due = self.target.back_door.take_check(frame)
        if not (is_due and (session := self._session) and self.target.is_taken_over):
            return
        for _ in range(EFFORT.short_frames):
            with suppress(Refused):  # As when two cards answer.
                first_block = self.transceive(bytes([Mifare.READ, 0]), Framing()).data
                if first_block.startswith(session.card.uid):
                    return
        self._slot.hand_over()  # A new field closes the door.
        log.warning("Refused a write by the back door: another card may have opened it.")
        raise Refused("the announced card has not answered alone")

    def _follow_the_card(self) -> None:
        if self._slot.session is not self._session:
            self.retune()

    def _pass_on(
        self, command: int, data: bytes, framing: Framing, registers: Mapping[int, int]
    ) -> bytes:
        is_raw = command == ChipCommand.IN_COMMUNICATE_THRU
        if self._real is None:
            if is_raw and self._session and self._session.ignores(data):
                return ChipStatus.TIMEOUT
            raise Unsupported
        if command not in TO_THE_CARD:
            return self._real.command(command, data, {}, b"")
        is_disturbing = self.target.admit(data if is_raw else data[1:], framing)
        # A register that was changed for the last frame may have to go back for this one.
        earlier = self._setup.real_registers if self._slot.is_driven else set()
        family = self._session.card.family if self._session else Family.A
        usual = Framing().registers(family)
        registers = {at: usual[at] for at in earlier & set(usual)} | dict(registers)
        if is_disturbing and is_raw and self._session and family in (Family.A, Family.B):
            registers = usual | registers  # So the driver knows that it must start afresh.
        # The driver can take a type A card's framing back, and leave the card its state.
        is_gentle = family is Family.A and not is_disturbing and registers.keys() <= usual.keys()
        timings = self._setup.timings if registers or is_gentle else b""
        self._setup.real_registers, self._setup.real_has_answered = set(registers), True
        return self._real.command(command, data, registers, timings, is_gentle)

    def _serve(self, command: int, data: bytes) -> bytes:
        """Raises Unsupported for what a real chip must do, if there is one."""
        match command, *data:
            case [ChipCommand.DIAGNOSE, test, *_]:
                return self._diagnose(test, data)
            case [ChipCommand.GET_FIRMWARE_VERSION]:
                return self._real.ask(command, data) if self._real else _VERSION
            case [ChipCommand.GET_GENERAL_STATUS]:
                return self._real.ask(command, data) if self._real else self._general_status()
            case [ChipCommand.READ_REGISTER, _, _, *_] if len(data) % 2 == 0:
                return bytes(self._read_register(int.from_bytes(at)) for at in chunks(data, 2))
            case [ChipCommand.WRITE_REGISTER, _, _, _, *_] if len(data) % 3 == 0:
                self._write_registers(chunks(data, 3))
            case [ChipCommand.SET_PARAMETERS, flags]:
                self._setup.automatic_rats = bool(flags & _AUTOMATIC_RATS)
            case [ChipCommand.SAM_CONFIGURATION, mode, *_] if mode == _NORMAL_MODE:
                pass
            case [ChipCommand.RF_CONFIGURATION, item, _, *_]:
                self._configure(item, data[1:])
            case [ChipCommand.IN_LIST_PASSIVE_TARGET, _, modulation, *_]:
                return self._list_target(listing.FAMILY_OF.get(modulation), data[2:])
            case [ChipCommand.IN_AUTO_POLL, rounds, period, _, *_]:
                return self._auto_poll(rounds, period, data[2:])
            case [ChipCommand.IN_DESELECT | ChipCommand.IN_RELEASE, number]:
                return self._leave(number, release=command == ChipCommand.IN_RELEASE)
            case [ChipCommand.IN_SELECT, number]:
                return self._select(number)
            case [ChipCommand.IN_DATA_EXCHANGE, number, _, *_]:
                return self._exchange(number & ~_MORE, data[1:], bool(number & _MORE))
            case [ChipCommand.IN_COMMUNICATE_THRU, _, *_]:
                return self._communicate(data)
            case _:
                raise Unsupported
        return b""

    def _diagnose(self, test: int, data: bytes) -> bytes:
        if test == NumTst.COMMUNICATION_LINE:
            return data
        if test == NumTst.ATTENTION_REQUEST:
            return self._status(lambda session: session.watch())
        if test in (NumTst.ROM, NumTst.RAM) and not self._real:
            return ChipStatus.OK
        raise Unsupported

    def _general_status(self) -> bytes:
        no_error, no_outside_field, no_sam = 0x00, 0x00, 0x80
        session, targets = self._session, [0]
        is_listed = self.target.selection is not Selection.RELEASED
        if session and is_listed and self._slot.parameters.field_on:
            felica = session.card.family is Family.FELICA
            targets = [1, TARGET, felica, felica, 0x10 if felica else 0x00]
        return bytes([no_error, no_outside_field, *targets, no_sam])

    def _read_register(self, address: int) -> int:
        # The bits of the last answer are known to whoever received it.
        is_ours = address in SETTINGS and address in self._setup.registers
        is_ours = is_ours or (address == Register.CONTROL and not self._setup.real_has_answered)
        if self._real is None or is_ours or address in Framing().registers(Family.A):
            return self._setup.read(address)
        return (self._real.ask(ChipCommand.READ_REGISTER, address.to_bytes(2)) or b"\0")[0]

    def _write_registers(self, writes: list[bytes]) -> None:
        self._slot.pause()
        acting = b""
        for write in writes:
            self._setup.registers[address := int.from_bytes(write[:2])] = write[2]
            acting += write * (address not in SETTINGS)
        if self._real and acting:
            self._real.command(
                ChipCommand.WRITE_REGISTER, acting, self._setup.changed_settings(), b""
            )

    def _configure(self, item: int, values: bytes) -> None:
        shape = item, len(values)
        if shape == (CfgItem.RF_FIELD, 1):
            self._slot.set_field(bool(values[0] & 1))
            is_leaving = self.target.selection is Selection.RELEASED
            if is_leaving and self._slot.settings.dialect.field_returns_after_release:
                self._slot.set_field(True)
        elif shape == (CfgItem.VARIOUS_TIMINGS, 3):
            self._setup.timings = values
        elif shape == (CfgItem.MAX_RETRIES, 3):
            self._setup.activation_retries = values[2]
        elif shape == (CfgItem.MAX_RTY_COM, 1):
            pass  # The session repeats what may be repeated, and a chip would repeat anything.
        elif self._real or item not in _ANALOG_SETTINGS:
            raise Unsupported

    def _list_target(self, family: Family | None, wanted: bytes) -> bytes:
        if family is None:
            raise Unsupported
        card = self._session.card if self._session else None
        is_other_uid = (
            card and card.family is family is Family.A and not listing.names(wanted, card)
        )
        if self._real and (is_other_uid or (family is Family.B and any(wanted[:1]))):
            self.retune()  # That UID or AFI may mean another card than the announced.
            raise Unsupported
        retries = self._setup.activation_retries
        session = self._find(
            [family],
            lambda card: family is not Family.A or listing.names(wanted, card),
            math.inf if retries == FOR_EVER else max(retries - 1, 0) * _TRY_TIME,
        )
        if session is None:
            return NO_TARGET
        if family is Family.FELICA and wanted:  # The polling frame, which names a system.
            # On the air every FeliCa would answer it, and another might win.
            if response := listing.known_polling_response(session.card, wanted):
                return bytes([1, TARGET]) + response
            with suppress(Refused, CardGone):
                polling = bytes([len(wanted) + 1 & 0xFF]) + wanted
                if is_harmless(polling, family):
                    return bytes([1, TARGET]) + session.exchange(polling, self._setup.card_timeout)
            return NO_TARGET
        return bytes([1, TARGET]) + listing.target_data(session.card, self._setup.automatic_rats)

    def _auto_poll(self, rounds: int, period: int, types: bytes) -> bytes:
        families = dict.fromkeys(listing.FAMILY_OF.get(each & 0x0F) for each in types)
        session = self._find(
            [family for family in families if family],
            lambda card: listing.polled_as(card, types) is not None,
            math.inf if rounds == FOR_EVER else rounds * len(types) * period * _POLL_PERIOD,
        )
        if session is None:
            return NO_TARGET
        self.target.select(session)
        data = bytes([TARGET]) + listing.target_data(session.card, with_ats=True)
        return bytes([1, listing.polled_as(session.card, types) or 0, len(data)]) + data

    def _find(
        self, families: list[Family], fits: Callable[[Card], bool], seconds: float
    ) -> CardSession | None:
        """The announced card, activated anew; or else the first to come within so long."""
        slot, clock, found = self._slot, self._slot.clock, None
        if not slot.parameters.field_on:
            slot.set_field(True)
        give_up = clock.now() + min(seconds, slot.setup.chip_timeout)
        # Any other card ends the wait too, so that no tap goes unseen.
        asked = [family for family in families if family in slot.module.families]
        polled = list(dict.fromkeys(asked + slot.polling.families()))
        while (session := slot.session or slot.poll_now(polled)) is None and clock.now() < give_up:
            clock.sleep(_SEARCH_PAUSE)
        if session and session.card.family in families and fits(session.card):
            with suppress(CardGone):
                session.reactivate()
                found = session
        self.retune()
        if found:
            self.target.select(found, self._setup.automatic_rats)
        return found

    def _leave(self, number: int, release: bool) -> bytes:
        if number > TARGET:
            return ChipStatus.WRONG_CONTEXT
        if self._session:
            self._session.reset()
        if release or self.target.selection is not Selection.RELEASED:
            self.target.leave(Selection.RELEASED if release else Selection.DESELECTED)
        return ChipStatus.OK

    def _select(self, number: int) -> bytes:
        if number != TARGET or self.target.selection is Selection.RELEASED:
            return ChipStatus.WRONG_CONTEXT
        if self.target.selection is Selection.DESELECTED:
            self.target.leave(Selection.SELECTED)
        return self._status(lambda session: session.activate())

    def _exchange(self, number: int, frame: bytes, has_more: bool) -> bytes:
        if self._real and self._session is None:
            raise Unsupported  # The target is one that the application has listed itself.
        if self._session is None and (is_authentication(frame) or not self._sends_bits):
            return ChipStatus.TIMEOUT
        if number != TARGET or not self.target.takes(frame):
            return ChipStatus.WRONG_CONTEXT
        if self.target.selection is Selection.DESELECTED:
            self.target.leave(Selection.SELECTED)  # As the chip does by itself.
        try:
            if has_more:
                self.target.chain(frame)
                return ChipStatus.OK
            return ChipStatus.OK + self.target.exchange(frame)
        except (Refused, CardGone) as error:
            return _failure(frame, error)

    def _communicate(self, frame: bytes) -> bytes:
        framing, session = self._setup.framing, self._session
        is_heard = self._setup.speaks(session.card.family) if session else self._sends_bits
        if self._real and not (session and is_heard):
            raise Unsupported
        is_left = self.target.selection in (Selection.DESELECTED, Selection.RELEASED)
        activates = session is None or framing != Framing() or self.target.is_taken_over
        is_reached = (session and not is_left) or (self._sends_bits and activates)
        if not (self._real or (is_heard and is_reached)):
            return ChipStatus.TIMEOUT
        try:
            answer = self.target.transceive(frame, framing)
        except (Refused, CardGone) as error:
            return _failure(frame, error)
        self._setup.real_has_answered = False
        # With the CRC on, the chip cannot pass on an ACK of four bits.
        is_dropped = answer.last_bits and framing.checks_crc
        self._setup.received_bits = 0 if is_dropped else answer.last_bits
        return ChipStatus.OK if is_dropped else ChipStatus.OK + answer.data

    def _status(self, step: Callable[[CardSession], None]) -> bytes:
        if self._session and self._slot.parameters.field_on:
            with suppress(Refused, CardGone):
                step(self._session)
                return ChipStatus.OK
        return ChipStatus.TIMEOUT


def _failure(frame: bytes, error: Exception) -> bytes:
    authenticating = len(frame) > 3 and frame[0] in tuple(KeyType) and isinstance(error, Refused)
    return ChipStatus.AUTHENTICATION_ERROR if authenticating else ChipStatus.TIMEOUT
