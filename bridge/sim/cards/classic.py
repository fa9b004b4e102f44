"""This file simulates the MIFARE Classic Mini, 1K, 2K and 4K (data sheet MF1S50yyX).

Crypto1 is left out, and each two-step command is one frame, as a PN532 takes it:
`60/61 block key uid(4)`, `A0 block data(16)`, `C0/C1 block amount(4)`, `C2 block`.
"""

from dataclasses import dataclass

from bridge.sim.cards import access, value_block
from bridge.sim.cards.card import Nak, NoAnswer
from bridge.sim.cards.type_a import State, TypeACard, cascade

AUTH_A, AUTH_B, READ, WRITE = 0x60, 0x61, 0x30, 0xA0
DECREMENT, INCREMENT, RESTORE, TRANSFER = 0xC0, 0xC1, 0xC2, 0xB0

FACTORY_TRAILER = bytes.fromhex("FFFFFFFFFFFF FF078069 FFFFFFFFFFFF")
_MANUFACTURER_DATA = b"bcdefghi"


@dataclass(frozen=True)
class Model:
    """This class holds the block count, ATQA and SAK of one MIFARE Classic model, such as 1K."""

    blocks: int
    atqa: int
    sak: int


MINI = Model(blocks=20, atqa=0x0004, sak=0x09)
CLASSIC_1K = Model(blocks=64, atqa=0x0004, sak=0x08)
# An EV1 keeps its signature in two more sectors.
CLASSIC_1K_EV1 = Model(blocks=72, atqa=0x0004, sak=0x08)
CLASSIC_2K = Model(blocks=128, atqa=0x0004, sak=0x08)
CLASSIC_4K = Model(blocks=256, atqa=0x0002, sak=0x18)
MODELS = {each.blocks: each for each in (MINI, CLASSIC_1K, CLASSIC_1K_EV1, CLASSIC_2K, CLASSIC_4K)}


def sector_of(block: int) -> int:
    """Return the number of the MIFARE Classic sector that holds a block."""
    return block // 4 if block < 128 else 32 + (block - 128) // 16


def trailer_of(block: int) -> int:
    """Return the block number of the trailer of the MIFARE Classic sector that holds a block."""
    return block | (3 if block < 128 else 15)


class Classic(TypeACard):
    """This class simulates a MIFARE Classic's keys, access conditions and value operations."""

    write_time = 0.005

    def __init__(self, model: Model, uid: bytes) -> None:
        if len(uid) not in (4, 7):
            raise ValueError(f"a MIFARE Classic has a UID of 4 or 7 bytes, not {len(uid)}")
        atqa = model.atqa | (0x40 if len(uid) == 7 else 0)
        serial = uid if len(uid) == 7 else cascade(uid)[0]
        first = serial + bytes([model.sak]) + atqa.to_bytes(2, "little") + _MANUFACTURER_DATA
        rest = (
            FACTORY_TRAILER if block == trailer_of(block) else bytes(16)
            for block in range(1, model.blocks)
        )
        super().__init__(uid, first[:16] + b"".join(rest), atqa, model.sak)
        self.authenticated: int | None = None
        self._key = "A"
        self._transfer_buffer: bytes | None = None

    def _end_selection(self, state: State) -> None:
        super()._end_selection(state)
        self.authenticated = self._transfer_buffer = None

    def second_step(self, frame: bytes) -> int:
        if len(frame) != 2 or frame[0] not in (WRITE, DECREMENT, INCREMENT, RESTORE):
            return 0
        self._require(self._keys_for(*frame))
        return 16 if frame[0] == WRITE else 4

    def joins_steps(self, frame: bytes) -> bool:
        return len(frame) > 2 and frame[0] in (AUTH_A, AUTH_B, WRITE, DECREMENT, INCREMENT, RESTORE)

    def _execute(self, frame: bytes) -> bytes:
        if len(frame) < 2:
            raise NoAnswer
        command, block, data = frame[0], frame[1], frame[2:]
        if command == READ and not data:
            return self._read(block)
        if command in (AUTH_A, AUTH_B) and len(data) == 10:
            self._authenticate("A" if command == AUTH_A else "B", block, data[:6], data[6:])
        elif command == WRITE and len(data) == 16:
            self._write(block, data)
        elif command in (DECREMENT, INCREMENT) and len(data) == 4:
            self._load(command, block, data)
        elif command == RESTORE and len(data) in (0, 4):
            self._load(command, block, bytes(4))
        elif command == TRANSFER and not data:
            self._transfer(block)
        else:
            raise NoAnswer
        return b""

    def _authenticate(self, key_name: str, block: int, key: bytes, uid: bytes) -> None:
        trailer = self._block(trailer_of(block))
        if not trailer or access.conditions(trailer) is None:
            raise Nak
        if key != (trailer[:6] if key_name == "A" else trailer[10:]) or uid != self.uid[-4:]:
            raise NoAnswer
        # It is a guess that an authentication empties the transfer buffer.
        self.authenticated, self._key, self._transfer_buffer = sector_of(block), key_name, None

    def _read(self, block: int) -> bytes:
        data = self._block(block)
        if block != trailer_of(block):
            self._require(self._data_rights(block).read)
            return data
        # Key A reads as zeros, and so does key B unless it is readable (MF1S50yyX, 8.6.3).
        key_b = data[10:] if self._trailer_rights(block).key_b_readable else bytes(6)
        return bytes(6) + data[6:10] + key_b

    def _write(self, block: int, data: bytes) -> None:
        self._require(self._keys_for(WRITE, block))
        kept: list[int] = []
        if block == trailer_of(block):
            rights, old = self._trailer_rights(block), self._block(block)
            if self._key not in rights.write_keys:
                kept += [*range(6), *range(10, 16)]
            if self._key not in rights.write_access_bits:
                kept += range(6, 10)
            data = bytes(old[place] if place in kept else data[place] for place in range(16))
        self.commit(16 * block, data, kept)

    def _load(self, command: int, block: int, operand: bytes) -> None:
        """Put the result of a MIFARE Classic's value operation in the card's transfer buffer."""
        self._require(self._keys_for(command, block))
        data = self._block(block)
        # The sign bit is ignored, or the right to decrement would be one to increment.
        amount = int.from_bytes(operand, "little") & 0x7FFFFFFF
        value = int.from_bytes(data[:4], "little", signed=True)
        value += amount if command == INCREMENT else -amount
        if not value_block.is_valid(data) or not -(2**31) <= value < 2**31:
            raise Nak
        self._transfer_buffer = value_block.encode(
            value.to_bytes(4, "little", signed=True), data[value_block.ADDRESS]
        )

    def _transfer(self, block: int) -> None:
        self._require(self._value_rights(block).decrement)
        # It is a guess that a transfer empties the transfer buffer.
        data, self._transfer_buffer = self._transfer_buffer, None
        if data is None:
            raise Nak
        self.commit(16 * block, data)

    def _block(self, block: int) -> bytes:
        return bytes(self.memory[16 * block : 16 * block + 16])

    def _keys_for(self, command: int, block: int) -> str:
        """Return the MIFARE Classic keys that may begin a write or a value operation on a block.

        The result holds the letters of the keys: "A", "B", both or neither.
        """
        if command != WRITE:
            rights = self._value_rights(block)
            return rights.increment if command == INCREMENT else rights.decrement
        if block != trailer_of(block):
            return self._data_rights(block).write if block else ""
        trailer = self._trailer_rights(block)
        return trailer.write_keys + trailer.write_access_bits

    def _require(self, keys: str) -> None:
        if self._key not in keys:
            raise Nak

    def _conditions(self, block: int) -> list[int]:
        """Return the access conditions of the MIFARE Classic sector that holds a block.

        Raise Nak unless the current authentication gives access to that sector.
        """
        if sector_of(block) != self.authenticated:
            raise Nak
        conditions = access.conditions(self._block(trailer_of(block)))
        if conditions is None:
            raise Nak
        # A readable key B is only data: it authenticates, but gives no access (MF1S50yyX, 8.7).
        if self._key == "B" and access.TRAILER[conditions[3]].key_b_readable:
            raise Nak
        return conditions

    def _trailer_rights(self, block: int) -> access.TrailerRights:
        return access.TRAILER[self._conditions(block)[3]]

    def _data_rights(self, block: int) -> access.DataRights:
        group = block % 4 if block < 128 else block % 16 // 5
        return access.DATA[self._conditions(block)[group]]

    def _value_rights(self, block: int) -> access.DataRights:
        if block in (0, trailer_of(block)):
            raise Nak
        return self._data_rights(block)
