"""The pseudo-APDUs that address a card."""

from collections.abc import Callable
from dataclasses import dataclass

from ifd.apdu import Command, Rejected, Response, Status
from ifd.errors import BadData, Unsupported, WrongLength
from ifd.keys import KeySlots
from ifd.sessions.classic import ClassicSession
from ifd.sessions.session import CardSession

_DEFAULT_READ = 16
_MAX_READ = 1024
_STORE, _ADD, _SUBTRACT, _COPY = range(4)


@dataclass(frozen=True, slots=True)
class CardCommands:
    session: CardSession
    keys: KeySlots

    def get_data(self, command: Command) -> Response:
        """FF CA: the UID, or with P1 01 the ATS."""
        command.exactly(0)
        if command.p1 > 1 or command.p2:
            raise Rejected(Status.WRONG_PARAMETERS)
        card = self.session.card
        if command.p1:
            if not card.ats:
                raise Unsupported
            return Response(card.ats)
        length = command.le or len(card.uid)
        if length < len(card.uid):
            return Response(status=Status.WRONG_LE | len(card.uid))
        if length > _MAX_READ:
            raise WrongLength
        if length > len(card.uid):
            return Response(card.uid.ljust(length, b"\0"), Status.END_OF_DATA)
        return Response(card.uid)

    def general_authenticate(self, command: Command) -> Response:
        """FF 86: open a block's sector with a loaded key."""
        version, block_high, block, key_type, slot = command.exactly(5)
        if command.p1 or command.p2:
            raise Rejected(Status.WRONG_PARAMETERS)
        if version != 1:
            raise BadData
        self._classic().authenticate(block_high << 8 | block, self.keys.key(slot, key_type))
        return Response()

    def authenticate(self, command: Command) -> Response:
        """FF 88: the same, in its older form."""
        key_type, slot = command.exactly(2)
        self._classic().authenticate(command.block, self.keys.key(slot, key_type))
        return Response()

    def read_binary(self, command: Command) -> Response:
        """FF B0: Le bytes from a block on."""
        command.exactly(0)
        if command.le is None or command.le > _MAX_READ:
            raise WrongLength
        return Response(self.session.read(command.block, command.le or _DEFAULT_READ))

    def update_binary(self, command: Command) -> Response:
        """FF D6: whole blocks."""
        self.session.write(command.block, command.data)
        return Response()

    def value_operation(self, command: Command) -> Response:
        """FF D7: store, add, subtract (most significant byte first) or copy."""
        classic = self._classic()
        if command.data[:1] == bytes([_COPY]):
            classic.copy_value(command.block, command.exactly(2)[1])
            return Response()
        operation, *value = command.exactly(5)
        steps = _value_steps(classic, _STORE, _ADD, _SUBTRACT)
        if operation not in steps:
            raise BadData
        steps[operation](command.block, int.from_bytes(value, "big", signed=True))
        return Response()

    def read_value(self, command: Command) -> Response:
        """FF B1: a value block's balance, most significant byte first."""
        if command.data or command.le not in (0, 4):
            raise WrongLength
        return Response(self._classic().read_value(command.block).to_bytes(4, "big", signed=True))

    def read_value_low_first(self, command: Command) -> Response:
        """FF B2: the same, least significant byte first. Le is ignored."""
        command.exactly(0)
        value = self._classic().read_value(command.block)
        return Response(value.to_bytes(4, "little", signed=True))

    def value_operation_low_first(self, command: Command) -> Response:
        """FF D0, D2, D4: store, add, subtract, least significant byte first."""
        classic = self._classic()
        step = _value_steps(classic, 0xD0, 0xD2, 0xD4)[command.ins]
        step(command.block, int.from_bytes(command.exactly(4), "little", signed=True))
        return Response()

    def _classic(self) -> ClassicSession:
        if not isinstance(self.session, ClassicSession):
            raise Unsupported
        return self.session


def _value_steps(
    classic: ClassicSession, store: int, add: int, subtract: int
) -> dict[int, Callable[[int, int], None]]:
    return {store: classic.store_value, add: classic.add, subtract: classic.subtract}


HANDLERS: dict[int, Callable[[CardCommands, Command], Response]] = {
    0xCA: CardCommands.get_data,
    0x86: CardCommands.general_authenticate,
    0x88: CardCommands.authenticate,
    0xB0: CardCommands.read_binary,
    0xD6: CardCommands.update_binary,
    0xD7: CardCommands.value_operation,
    0xB1: CardCommands.read_value,
    0xB2: CardCommands.read_value_low_first,
    **dict.fromkeys((0xD0, 0xD2, 0xD4), CardCommands.value_operation_low_first),
}
