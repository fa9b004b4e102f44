"""The pseudo-APDUs that address a card (PC/SC part 3, 3.2.2.1; the ACR122U's API, 5.5)."""

from collections.abc import Callable
from dataclasses import dataclass

from atr.card import Kind
from ifd.apdu import Command, Instruction, Rejected, Response, Status
from ifd.dialects import Dialect, ValueCommand
from ifd.errors import BadData, NoSuchBlock, Refused, Unsupported, WrongLength
from ifd.formats.trailer import Key
from ifd.keys import KeySlots
from ifd.sessions.classic_values import ValueBlocks
from ifd.sessions.session import CardSession

_DEFAULT_READ = 16
_MAX_READ = 1024
# The operation codes of FF D7 (the ACR122U's API, 5.5).
_OPERATIONS = {0: ValueCommand.STORE, 1: ValueCommand.ADD, 2: ValueCommand.SUBTRACT}
_COPY = 3


@dataclass(frozen=True, slots=True)
class CardCommands:
    """The handlers of the pseudo-APDUs that identify, authenticate, read and write one card."""

    session: CardSession
    keys: KeySlots
    dialect: Dialect

    def get_data(self, command: Command) -> Response:
        """Answer GET DATA (FF CA) with the card's UID, or with its ATS if P1 is 01."""
        command.exactly(0)
        if command.p1 > 1 or command.p2:
            raise Rejected(Status.WRONG_PARAMETERS)
        card = self.session.card
        if command.p1:
            if not card.ats:
                raise Unsupported
            return Response(card.ats)
        length = command.le or len(card.uid)
        if self.dialect.fits_uid_to_le:
            return Response(card.uid[:length])
        if length < len(card.uid):
            return Response(status=Status.WRONG_LE | len(card.uid))
        if length > _MAX_READ:
            raise WrongLength
        if length > len(card.uid):
            return Response(card.uid.ljust(length, b"\0"), Status.END_OF_DATA)
        return Response(card.uid)

    def general_authenticate(self, command: Command) -> Response:
        """Answer GENERAL AUTHENTICATE (FF 86): authenticate a block's sector with a loaded key."""
        version, block_high, block, key_type, slot = command.exactly(5)
        if command.p1 or command.p2:
            raise Rejected(Status.WRONG_PARAMETERS)
        if version != 1:
            raise BadData
        self._open_sector(block_high << 8 | block, self.keys.key(slot, key_type))
        return Response()

    def authenticate(self, command: Command) -> Response:
        """Answer the obsolete AUTHENTICATE (FF 88): authenticate a sector with a loaded key."""
        key_type, slot = command.exactly(2)
        self._open_sector(command.block, self.keys.key(slot, key_type))
        return Response()

    def _open_sector(self, block: int, key: Key) -> None:
        card = self.session.card
        try:
            self.session.authenticate(block, key)
        except (Refused, NoSuchBlock) as error:
            if card.kind is Kind.ISO_DEP_A and not card.may_be_dual:
                # The card's SAK claims no Classic, which is a likelier cause than a wrong key.
                raise Unsupported from error
            raise

    def read_binary(self, command: Command) -> Response:
        """Answer READ BINARY (FF B0) with Le bytes of the card's memory, from a given block on."""
        command.exactly(0)
        if (command.le or 0) > _MAX_READ:
            raise WrongLength
        return Response(self.session.memory.read(self._block(command), command.le or _DEFAULT_READ))

    def update_binary(self, command: Command) -> Response:
        """Answer UPDATE BINARY (FF D6): write whole blocks to the card, from a given block on."""
        self.session.memory.write(self._block(command), command.data)
        return Response()

    def value_operation(self, command: Command) -> Response:
        """Answer FF D7: store, add to, subtract from or copy a MIFARE Classic's value block.

        The amount has its most significant byte first.
        """
        values = self._values()
        if command.data[:1] == bytes([_COPY]):
            values.copy_value(command.block, command.exactly(2)[1])
            return Response()
        operation, *value = command.exactly(5)
        if operation not in _OPERATIONS:
            raise BadData
        return self._change(_OPERATIONS[operation], command.block, bytes(value))

    def read_value(self, command: Command) -> Response:
        """Answer FF B1 with the value in a Classic's value block, most significant byte first."""
        if command.data or command.le not in (0, 4):
            raise WrongLength
        return Response(self._values().read_value(command.block).to_bytes(4, "big", signed=True))

    def value_operation_low_first(self, command: Command) -> Response:
        """Answer an APDU that reads or changes a MIFARE Classic's value block.

        The value has its least significant byte first. The imitated reader model decides which
        operation each of FF B2, D0, D2, D4 and D8 is.
        """
        values, operation = self._values(), self.dialect.value_commands[command.ins]
        if operation is not ValueCommand.READ:
            return self._change(operation, command.block, command.exactly(4)[::-1])
        command.exactly(0)
        return Response(values.read_value(command.block).to_bytes(4, "little", signed=True))

    def _change(self, operation: ValueCommand, block: int, high_first: bytes) -> Response:
        values, value = self._values(), int.from_bytes(high_first, signed=True)
        if operation is ValueCommand.STORE:
            values.store_value(block, value)
        elif operation is ValueCommand.ADD:
            values.add(block, value)
        else:
            values.subtract(block, value)
        return Response()

    def _block(self, command: Command) -> int:
        return (
            command.p1 << 8 | command.p2 if self.session.memory.has_high_blocks else command.block
        )

    def _values(self) -> ValueBlocks:
        if (classic := self.session.as_classic) is None:
            raise Unsupported
        return ValueBlocks(classic)


def handlers(dialect: Dialect) -> dict[int, Callable[[CardCommands, Command], Response]]:
    """Return the handlers of the pseudo-APDUs for a card, by instruction byte.

    `dialect` describes the imitated reader model, which may add commands for value blocks.
    """
    return {
        Instruction.GET_DATA: CardCommands.get_data,
        Instruction.GENERAL_AUTHENTICATE: CardCommands.general_authenticate,
        Instruction.AUTHENTICATE: CardCommands.authenticate,
        Instruction.READ_BINARY: CardCommands.read_binary,
        Instruction.UPDATE_BINARY: CardCommands.update_binary,
        Instruction.VALUE_BLOCK_OPERATION: CardCommands.value_operation,
        Instruction.READ_VALUE_BLOCK: CardCommands.read_value,
        **dict.fromkeys(dialect.value_commands, CardCommands.value_operation_low_first),
    }
