"""Decides what a trace may show of an APDU. Every byte that may be a secret is masked."""

from typing import NamedTuple

from atr.card import CLASSIC_KINDS, Kind
from ifd.apdu import READER_CLASS, ReaderCommand, is_extended, is_well_formed, parse
from ifd.apdu import Instruction as Ins
from ifd.commands.escapes import ESCAPE_CLASS
from ifd.commands.transparent import Tag
from ifd.dialects import DEFAULT, DIALECTS, Dialect
from ifd.formats.geometry import BLOCK_SIZE, chunks, is_trailer, trailer_of
from ifd.formats.iso15693 import Flag
from ifd.formats.opcodes import Mifare
from ifd.formats.pn532 import TO_CHIP, ChipCommand, Register
from ifd.formats.trailer import KeyType
from ifd.formats.type2 import NtagCommand
from ifd.hexdump import ALL, show
from ifd.sessions.session import CardSession

_HEADER, _EXTENDED_HEADER = 5, 7
_ISO_CLASSES = {0x00, 0x10, 0x80, 0x84, 0x90, 0x94}
"""The class bytes with which no native command of a DESFire or a MIFARE Plus begins.

0C is left out, for example, because a DESFire's Credit begins with it.
"""
_FIRST_STATUS_DIGITS = (0x6, 0x9)
_LOW_BYTE_FIRST = {ins for dialect in DIALECTS.values() for ins in dialect.value_commands}
_VALUE_INSTRUCTIONS = {Ins.READ_VALUE_BLOCK, Ins.VALUE_BLOCK_OPERATION, *_LOW_BYTE_FIRST}
_SESSION_AND_FIELD = (Tag.VERSION, Tag.START, Tag.END, Tag.FIELD_OFF, Tag.FIELD_ON)
_CHIP_SET_UP = {
    ChipCommand.GET_FIRMWARE_VERSION,
    ChipCommand.GET_GENERAL_STATUS,
    ChipCommand.SET_PARAMETERS,
    ChipCommand.SAM_CONFIGURATION,
    ChipCommand.RF_CONFIGURATION,
    ChipCommand.IN_DESELECT,
    ChipCommand.IN_LIST_PASSIVE_TARGET,
    ChipCommand.IN_RELEASE,
    ChipCommand.IN_SELECT,
    ChipCommand.IN_AUTO_POLL,
}
_FRAMING_REGISTERS = {*range(0x6301, 0x630E), Register.CONTROL, Register.BIT_FRAMING}
"""The PN532 registers whose writes may be shown. The FIFO is not one: it can carry any frame."""
_MIFARE_KINDS = (*CLASSIC_KINDS, Kind.TYPE_2, Kind.OTHER_A)
_VALUE_COMMANDS = (Mifare.DECREMENT, Mifare.INCREMENT, Mifare.RESTORE, Mifare.TRANSFER)
# How many bytes of a MIFARE frame may be shown, by its first byte and its length. No entry is as
# long as a block, with or without a CRC: a write's second half has no command, and may mimic one.
_MIFARE_FRAMES: dict[tuple[int, int], int] = {
    **{(each, 2): 2 for each in (Mifare.READ, Mifare.WRITE, *_VALUE_COMMANDS)},
    **{(each, 6): 2 for each in (Mifare.WRITE_PAGE, *_VALUE_COMMANDS)},
    **{(each, 12): 2 for each in KeyType},
    (NtagCommand.GET_VERSION, 1): 1,
    (NtagCommand.AUTHENTICATE, 2): 2,
    (NtagCommand.READ_CNT, 2): 2,
    (NtagCommand.READ_SIG, 2): 2,
    (NtagCommand.FAST_READ, 3): 3,
    (NtagCommand.PWD_AUTH, 5): 1,
}
_BLOCK_LENGTHS = (BLOCK_SIZE, BLOCK_SIZE + 2)
_BEFORE_A_SECRET = (NtagCommand.PWD_AUTH, NtagCommand.AUTHENTICATE_PART_2)
_USUAL_FLAGS = Flag.HIGH_RATE | Flag.INVENTORY | Flag.SELECT | Flag.ADDRESS | Flag.OPTION


class Visible(NamedTuple):
    """The numbers of leading bytes of an APDU and of its response that the log can safely show."""

    command: int
    response: int = 0
    has_status: bool = True
    """Whether the response ends in a status word. The answer to a native frame ends in data."""

    def show_response(self, response: bytes, is_failure: bool) -> str:
        """Return a response APDU as hex text for the log, with any possibly secret bytes masked.

        A failure is shown whole, because it is a status word of the reader's own.
        """
        if is_failure:
            return show(response)
        data, status = response[:-2], response[-2:]
        if self.has_status and len(status) == 2 and status[0] >> 4 in _FIRST_STATUS_DIGITS:
            return f"{show(data, self.response)} {show(status)}".strip()
        return show(response, self.response)


def show_command(apdu: bytes, kind: Kind | None) -> str:
    """Return a command APDU as hex text, with `**` for each byte that may be a secret."""
    return show(apdu, visible_in(apdu, kind, DEFAULT, is_escape=False).command)


def visible_in(apdu: bytes, kind: Kind | None, dialect: Dialect, is_escape: bool) -> Visible:
    """Return how many leading bytes of an APDU and of its response are safe to log for a card."""
    if apdu[:1] == bytes([READER_CLASS]):
        return _in_pseudo_apdu(apdu, kind, dialect)
    # Class E0 is a reader's setting only in an escape. In SCardTransmit it goes to the card.
    is_setting = is_escape and apdu[:2] == bytes([ESCAPE_CLASS, 0]) and len(apdu) <= _HEADER + 2
    if is_setting and int.from_bytes(apdu[2:4]) in dialect.escapes:
        return Visible(ALL, ALL, has_status=False)
    # A FeliCa's frame begins with its length.
    if is_well_formed(apdu) and apdu[0] in _ISO_CLASSES and apdu[0] != len(apdu):
        return Visible(_HEADER)
    return Visible(1, has_status=False)


def certain_kind(session: CardSession | None) -> Kind | None:
    """Return the kind of card to assume when masking secrets in the log, or None without a card.

    An ATQA or a SAK may mislead, so only a card that has accepted a key counts as a MIFARE Classic.
    """
    if session is None:
        return None
    if (classic := session.as_classic) and classic.is_authenticated:
        return Kind.CLASSIC_4K  # The smaller Classics have the start of the 4K's layout.
    return Kind.OTHER_A if session.card.kind in CLASSIC_KINDS else session.card.kind


def _in_pseudo_apdu(apdu: bytes, kind: Kind | None, dialect: Dialect) -> Visible:
    if len(apdu) == 6 and apdu[1] == Ins.AUTHENTICATE:  # FF 88 has no Lc.
        return Visible(ALL)
    if not is_well_formed(apdu):
        return Visible(4)
    command = parse(apdu)
    header = _EXTENDED_HEADER if is_extended(apdu) else _HEADER
    data = command.data
    is_classic, is_blocks = kind in CLASSIC_KINDS, len(data) % BLOCK_SIZE == 0
    match command.ins, command.p1, command.p2, *data:
        case [Ins.GET_DATA, _, _] | [Ins.READER_COMMAND, ReaderCommand.GET_FIRMWARE_VERSION, _]:
            return Visible(ALL, ALL)
        case [Ins.GENERAL_AUTHENTICATE, 0, 0, 1, _, _, _, _]:
            return Visible(ALL)
        case [Ins.READER_COMMAND, ReaderCommand.LED_AND_BUZZER, _, _, _, _, _]:
            return Visible(ALL)
        case [Ins.READ_BINARY | Ins.UPDATE_BINARY, 0, block, *_] if is_classic and is_blocks:
            before_trailer = (trailer_of(block) - block) * BLOCK_SIZE
            return Visible(header + before_trailer, before_trailer)
        case [ins, 0, block, *_] if is_classic and ins in _VALUE_INSTRUCTIONS and len(data) <= 5:
            return Visible(header) if is_trailer(block) else Visible(ALL, ALL)
        case [Ins.READER_COMMAND, ReaderCommand.DIRECT_TRANSMIT, 0, *_]:
            is_for_chip = dialect.has_pn532 and data[:1] == bytes([TO_CHIP])
            payload = _in_chip_command(data, kind) if is_for_chip else _in_frame(data, kind)
            return payload._replace(command=header + payload.command)
        case [Ins.READER_COMMAND, ReaderCommand.NATIVE, *_]:  # Show the opcode and the status.
            return Visible(header + 1, 1)
        case [Ins.TRANSPARENT_SESSION, 0, 0, tag, 0] if tag in _SESSION_AND_FIELD:
            return Visible(ALL, ALL)
        case [Ins.TRANSPARENT_SESSION, 0, 2, Tag.SWITCH_PROTOCOL, 2, _, _]:
            return Visible(ALL, ALL)
        case [Ins.TRANSPARENT_SESSION, *_]:  # Show the first tag and the status object.
            return Visible(header + 1, 5)
    return Visible(header)


def _in_frame(frame: bytes, kind: Kind | None) -> Visible:
    """Return how many leading bytes of a raw frame hold no secret, and so are safe to log.

    The sending program may be wrong about the kind of card, so the frame itself must look like a
    command for the card's family.
    """
    if kind in (Kind.ISO15693, Kind.FELICA):
        return Visible(2 if _begins_with_a_command(frame, kind) else 0)
    return Visible(_in_mifare_frame(frame, kind))


def _begins_with_a_command(frame: bytes, kind: Kind) -> bool:
    """Return whether a frame's first bytes look like a FeliCa or ISO 15693 command.

    If they do not, they could be a secret, and must not be logged.
    """
    if not frame or len(frame) in _BLOCK_LENGTHS or frame[0] in _BEFORE_A_SECRET:
        return False
    return frame[0] == len(frame) if kind is Kind.FELICA else not frame[0] & ~_USUAL_FLAGS


def _in_mifare_frame(frame: bytes, kind: Kind | None) -> int:
    return _MIFARE_FRAMES.get((frame[0], len(frame)), 0) if frame and kind in _MIFARE_KINDS else 0


def _in_chip_command(payload: bytes, kind: Kind | None) -> Visible:
    match list(payload[1:]):
        case [command, *_] if command in _CHIP_SET_UP:
            return Visible(ALL, ALL)
        case [ChipCommand.WRITE_REGISTER, *_] if _writes_only_framing(payload[2:]):
            return Visible(ALL, 2)
        case [ChipCommand.IN_DATA_EXCHANGE | ChipCommand.IN_COMMUNICATE_THRU as command, *_]:
            start = 3 if command == ChipCommand.IN_DATA_EXCHANGE else 2
            return Visible(start + _in_mifare_frame(payload[start:], kind), 3)
    return Visible(2, 2)


def _writes_only_framing(writes: bytes) -> bool:
    return all(int.from_bytes(each[:2]) in _FRAMING_REGISTERS for each in chunks(writes, 3))
