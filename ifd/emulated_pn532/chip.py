"""Direct transmit: the commands of the PN532 inside an ACR122U, served on any module.

What the reader understands goes through the card's session, so that its guards hold. A module
that has such a chip gets the rest unchanged.
"""

from contextlib import suppress
from enum import IntEnum

from atr.card import SAK_ISO_DEP, Card, Family, Kind
from ifd.emulated_pn532.card_commands import TargetCommands
from ifd.errors import CardGone, ExchangeInDoubt, LinkDown, Refused, Unsupported, WrongLength
from ifd.module import ChipModule
from ifd.settings import Parameters
from ifd.slot import Slot

TO_CHIP, FROM_CHIP = 0xD4, 0xD5


class ChipCommand(IntEnum):
    GET_FIRMWARE_VERSION = 0x02
    GET_GENERAL_STATUS = 0x04
    RF_CONFIGURATION = 0x32
    IN_DATA_EXCHANGE = 0x40
    IN_COMMUNICATE_THRU = 0x42
    IN_LIST_PASSIVE_TARGET = 0x4A
    IN_AUTO_POLL = 0x60


_ABOUT_THE_CHIP = (ChipCommand.GET_FIRMWARE_VERSION, ChipCommand.GET_GENERAL_STATUS)
_TO_THE_CARD = (ChipCommand.IN_DATA_EXCHANGE, ChipCommand.IN_COMMUNICATE_THRU)
_LISTINGS = (ChipCommand.IN_LIST_PASSIVE_TARGET, ChipCommand.IN_AUTO_POLL)
_VERSION = bytes.fromhex("32 01 06 07")
_FIELD_ITEM, _TARGET, _MORE = 0x01, 0x01, 0x40
_OK, _TIMEOUT, _AUTHENTICATION_ERROR, _WRONG_CONTEXT = b"\x00", b"\x01", b"\x14", b"\x27"
_FAMILY_OF = {0: Family.A, 1: Family.FELICA, 2: Family.FELICA, 3: Family.B, 4: Family.TOPAZ}
_USUAL_ATQA_AND_SAK = {Kind.CLASSIC_1K: (0x0004, 0x08), Kind.CLASSIC_4K: (0x0002, 0x18)}


class Chip:
    def __init__(self, slot: Slot, parameters: Parameters) -> None:
        self._slot = slot
        self._parameters = parameters
        self._target: TargetCommands | None = None

    def command(self, payload: bytes) -> bytes:
        """`D4 CMD data`, answered `D5 CMD+1 data`."""
        if len(payload) < 2 or payload[0] != TO_CHIP:
            raise WrongLength
        command, data, module = payload[1], payload[2:], self._slot.module
        if not isinstance(module, ChipModule):
            reply = self._serve(command, data)
        elif self._is_for_the_chip(command, data):
            reply = self._pass_on(module, command, data)
        else:
            try:
                reply = self._serve(command, data)
            except Unsupported:
                reply = self._pass_on(module, command, data)
        return bytes([FROM_CHIP, command + 1 & 0xFF]) + reply

    def _is_for_the_chip(self, command: int, data: bytes) -> bool:
        if command == ChipCommand.IN_LIST_PASSIVE_TARGET:
            # One with a UID, an AFI or a system code may mean another card than the announced.
            return len(data) > 2
        # With no card announced, the target is one that the application has listed itself.
        return command in _ABOUT_THE_CHIP or (command in _TO_THE_CARD and not self._slot.session)

    def _pass_on(self, chip: ChipModule, command: int, data: bytes) -> bytes:
        slot, session = self._slot, self._slot.session
        if session and command in _TO_THE_CARD and self._parameters.field_on and not slot.is_paused:
            session.activate()
        slot.pause_for(command)
        parameters = self._parameters
        timeout = parameters.card_timeout if command in _TO_THE_CARD else parameters.chip_timeout
        try:
            reply = chip.chip_command(command, data, timeout)
        except LinkDown as cause:
            raise ExchangeInDoubt from cause
        if command in _LISTINGS:
            self._parameters.field_on = True
            if session and any(reply[:1]) and not session.is_among(reply):
                slot.drop()
                raise CardGone
        return reply

    def _serve(self, command: int, data: bytes) -> bytes:
        match command, *data:
            case [ChipCommand.GET_FIRMWARE_VERSION]:
                return _VERSION
            case [ChipCommand.GET_GENERAL_STATUS]:
                return self._general_status()
            case [ChipCommand.RF_CONFIGURATION, item, setting] if item == _FIELD_ITEM:
                self._slot.set_field(bool(setting & 1))
                return b""
            case [ChipCommand.IN_LIST_PASSIVE_TARGET, _, modulation, *_]:
                return self._list_target(_FAMILY_OF.get(modulation))
            case [ChipCommand.IN_DATA_EXCHANGE, target, _, *_] if not target & _MORE:
                return self._exchange(data[1:], raw=False) if target == _TARGET else _WRONG_CONTEXT
            case [ChipCommand.IN_COMMUNICATE_THRU, _, *_]:
                return self._exchange(data, raw=True)
        raise Unsupported

    def _general_status(self) -> bytes:
        no_error, no_outside_field, no_sam = 0x00, 0x00, 0x80
        session, targets = self._slot.session, [0]
        if session and self._parameters.field_on:
            felica = session.card.family is Family.FELICA
            targets = [1, _TARGET, felica, felica, 0x10 if felica else 0x00]
        return bytes([no_error, no_outside_field, *targets, no_sam])

    def _list_target(self, family: Family | None) -> bytes:
        if family not in self._slot.module.families:
            raise Unsupported
        if not self._parameters.field_on:
            self._slot.set_field(True)
        self._target = None
        session = self._slot.session or self._slot.poll_now()
        if session and session.card.family is family:
            with suppress(CardGone):
                session.reactivate()
                return bytes([1, _TARGET]) + _target_data(session.card)
        return b"\x00"

    def _exchange(self, frame: bytes, raw: bool) -> bytes:
        session = self._slot.session
        if session is None or not self._parameters.field_on:
            return _TIMEOUT
        if self._target is None or self._target.session is not session:
            self._target = TargetCommands(session)
        try:
            return _OK + self._target.send(frame, raw, self._parameters.card_timeout)
        except Refused:
            authenticating = len(frame) > 1 and frame[0] in (0x60, 0x61)
            return _AUTHENTICATION_ERROR if authenticating else _TIMEOUT
        except CardGone:
            return _TIMEOUT


def _target_data(card: Card) -> bytes:
    if card.family is Family.B:
        return card.answer + bytes([1, card.mbli << 4])
    if card.family is Family.FELICA:
        return card.answer
    if card.family is Family.TOPAZ:
        return (card.atqa or 0).to_bytes(2) + card.uid
    atqa, sak = _USUAL_ATQA_AND_SAK.get(card.kind, (0x0004, SAK_ISO_DEP))
    if card.atqa is not None and card.sak is not None:
        atqa, sak = card.atqa, card.sak
    ats = (card.ats or b"\x01") if card.kind is Kind.ISO_DEP_A else b""
    return atqa.to_bytes(2) + bytes([sak, len(card.uid)]) + card.uid + ats
