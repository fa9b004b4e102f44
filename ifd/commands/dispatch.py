"""Which handler an APDU goes to."""

import logging

from ifd.apdu import READER_CLASS, Command, Rejected, Response, Status, is_well_formed, parse
from ifd.commands import card, reader
from ifd.commands.control import Controls
from ifd.commands.transparent import TransparentSession
from ifd.emulated_pn532.chip import Chip
from ifd.emulated_pn532.opcodes import TO_CHIP
from ifd.errors import CardGone, Refused, Unsupported, WrongLength
from ifd.keys import KeySlots
from ifd.module import Clock
from ifd.sam import SamSession
from ifd.sessions.session import CardSession, Session
from ifd.settings import Parameters, Settings
from ifd.slot import Slot

log = logging.getLogger("ifdbridge")

_READER_COMMAND, _LOAD_KEY, _OLD_AUTHENTICATE, _TRANSPARENT = 0x00, 0x82, 0x88, 0xC2
_DIRECT_TRANSMIT = 0x00
_DIRECT_TRANSMIT_HEADER = b"\xff\x00\x00\x00"
_READ_BINARY = b"\xff\xb0"
_LEDS = b"\x00\x40"


class Dispatcher:
    def __init__(
        self, slot: Slot, keys: KeySlots, clock: Clock, settings: Settings, parameters: Parameters
    ) -> None:
        self._dialect = dialect = settings.dialect
        self._chip = Chip(slot, clock, parameters, dialect)
        self._transparent = TransparentSession(slot, self._chip, clock, parameters)
        self._card_handlers = card.handlers(dialect)
        self.controls = Controls(slot, self._chip, parameters, dialect.firmware)
        self._slot = slot
        self._keys = keys
        self._parameters = parameters
        self._reader_commands = reader.ReaderCommands(slot, clock, settings, parameters)

    def transmit(self, session: CardSession | SamSession, apdu: bytes) -> Response:
        if not apdu.startswith(_READ_BINARY):
            self._slot.drop_read_ahead()
        if not apdu:
            raise WrongLength
        if apdu[0] != READER_CLASS:
            self._require_field(session)
            return Response(session.exchange(apdu, self._parameters.card_timeout), None)
        command = self._parse(apdu)
        self._warn_once(command.ins)
        if isinstance(session, SamSession) and command.ins == _TRANSPARENT:
            raise Unsupported
        if isinstance(session, SamSession) or command.ins not in self._card_handlers:
            return self._for_the_reader(command)
        self._require_field(session)
        commands = card.CardCommands(session, self._keys, self._dialect)
        return self._card_handlers[command.ins](commands, command)

    def reset(self) -> None:
        """The card was reset or powered down, which is also what follows a program's death."""
        self._chip.reset()
        self._slot.note_reset()

    def escape(self, apdu: bytes) -> Response:
        """A reader command or a key load, with or without a card."""
        self._slot.drop_read_ahead()
        command = self._parse(apdu)
        if command.cla != READER_CLASS:
            raise Rejected(Status.CLASS_NOT_SUPPORTED)
        return self._for_the_reader(command)

    def _parse(self, apdu: bytes) -> Command:
        is_direct = apdu.startswith(_DIRECT_TRANSMIT_HEADER) and len(apdu) > 5
        if is_direct and self._dialect.tolerates_wrong_lc and not is_well_formed(apdu):
            return Command(apdu[0], apdu[1], apdu[2], apdu[3], data=apdu[5:])
        return _parse_pseudo(apdu)

    def _warn_once(self, instruction: int) -> None:
        if instruction in self._dialect.warnings and instruction not in self._parameters.warned_of:
            self._parameters.warned_of.add(instruction)
            log.warning("%s", self._dialect.warnings[instruction])

    def _for_the_reader(self, command: Command) -> Response:
        if command.ins == _TRANSPARENT:
            return self._transparent.command(command)
        if command.ins == _LOAD_KEY:
            return self._load_key(command)
        if (command.ins, command.p1) == (_READER_COMMAND, _DIRECT_TRANSMIT):
            return self._direct_transmit(command)
        if command.ins == _READER_COMMAND and command.p1 in reader.HANDLERS:
            return reader.HANDLERS[command.p1](self._reader_commands, command)
        raise Unsupported

    def _load_key(self, command: Command) -> Response:
        """FF 82. OMNIKEY programs send P1 20."""
        if command.p1 not in (0x00, 0x20):
            raise Rejected(Status.WRONG_PARAMETERS)
        self._keys.load(command.p2, command.data)
        return Response()

    def _direct_transmit(self, command: Command) -> Response:
        """FF 00 00 00: a PN532 command, or else a frame for the tag."""
        if command.p2:
            raise Rejected(Status.WRONG_PARAMETERS)
        if not command.data:
            raise WrongLength
        if command.data[0] == TO_CHIP:
            return Response(self._chip.command(command.data))
        if (session := self._slot.session) is None:
            raise CardGone
        self._require_field(session)
        return Response(session.tag_frame(command.data, self._parameters.card_timeout))

    def _require_field(self, session: CardSession | SamSession) -> None:
        if isinstance(session, Session) and not self._parameters.field_on:
            raise Refused("the field is off")


def _parse_pseudo(apdu: bytes) -> Command:
    if len(apdu) == 6 and apdu[1] == _OLD_AUTHENTICATE:
        # It has no Lc, so it is no ISO APDU.
        return Command(apdu[0], apdu[1], apdu[2], apdu[3], data=apdu[4:])
    if len(apdu) == 9 and apdu[1:3] == _LEDS and apdu[4] == -4 & 0xFF:
        # py122u gives this command's length a minus sign.
        return Command(apdu[0], apdu[1], apdu[2], apdu[3], data=apdu[5:])
    return parse(apdu)
