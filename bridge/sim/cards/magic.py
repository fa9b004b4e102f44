"""This file simulates a "magic" Classic 1K, whose block 0 can be written to change its UID.

No manufacturer documents such cards. This one allows both ways of writing block 0 that libnfc's
tools use: a plain write, and the back door `40` (seven bits) and `43`, after which no key is
needed.
"""

from enum import Enum, auto

from bridge.sim.cards.card import Nak, NoAnswer
from bridge.sim.cards.classic import CLASSIC_1K, READ, WRITE, Classic
from bridge.sim.cards.type_a import State, cascade

UNLOCK_1, UNLOCK_2 = b"\x40", b"\x43"


class _BackDoor(Enum):
    """These states track how far a simulated MIFARE Classic clone (a "magic" card) is unlocked.

    The clone has received neither, one or both of its two unlock commands. After both, it can be
    read and written without keys.
    """

    CLOSED = auto()
    HALF_OPEN = auto()
    OPEN = auto()


class MagicClassic(Classic):
    """This class simulates a MIFARE Classic clone whose UID, SAK and ATQA can be rewritten.

    The card takes them from its block 0 whenever it is woken.
    """

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 4:
            raise ValueError(f"a magic Classic has a UID of 4 bytes, not {len(uid)}")
        super().__init__(CLASSIC_1K, uid)
        self._identity, self._bcc_error = self._block(0), 0
        self._back_door = _BackDoor.CLOSED
        self._awaited_block: int | None = None

    def takes_bare(self, frame: bytes, last_bits: int) -> bool:
        if self.state in (State.IDLE, State.HALT):
            return (frame, last_bits) == (UNLOCK_1, 7)
        return self._back_door is _BackDoor.HALF_OPEN and (frame, last_bits) == (UNLOCK_2, 0)

    def transceive(self, frame: bytes) -> bytes:
        if frame == UNLOCK_1 and self.state in (State.IDLE, State.HALT):
            self.state, self._back_door = State.ACTIVE, _BackDoor.HALF_OPEN
            return b""
        return super().transceive(frame)

    def second_step(self, frame: bytes) -> int:
        return super().second_step(frame) if self._back_door is _BackDoor.CLOSED else 0

    def joins_steps(self, frame: bytes) -> bool:
        return self._awaited_block is None and super().joins_steps(frame)

    def _parts(self) -> list[bytes]:
        return [self.uid + bytes([cascade(self.uid)[0][4] ^ self._bcc_error])]

    def _end_selection(self, state: State) -> None:
        super()._end_selection(state)
        self._back_door, self._awaited_block = _BackDoor.CLOSED, None

    def _wake(self, frame: bytes) -> bytes:
        if (block := self._block(0)) != self._identity:
            self._identity, self.uid, self.sak = block, block[:4], block[5]
            self._bcc_error = cascade(self.uid)[0][4] ^ block[4]
            self.atqa = int.from_bytes(block[6:8], "little")
        return super()._wake(frame)

    def _execute(self, frame: bytes) -> bytes:
        if self._back_door is _BackDoor.CLOSED:
            return super()._execute(frame)
        if self._back_door is _BackDoor.HALF_OPEN:
            if frame != UNLOCK_2:
                raise NoAnswer
            self._back_door = _BackDoor.OPEN
            return b""
        if (block := self._awaited_block) is not None:
            frame, self._awaited_block = bytes([WRITE, block]) + frame, None
        if len(frame) < 2 or frame[1] >= CLASSIC_1K.blocks:
            raise Nak
        shape = frame[0], len(frame)
        if shape == (READ, 2):
            return self._block(frame[1])
        if shape == (WRITE, 2):
            self._awaited_block = frame[1]
        elif shape == (WRITE, 18):
            self.commit(16 * frame[1], frame[2:])
        else:
            raise Nak
        return b""

    def _keys_for(self, command: int, block: int) -> str:
        if (command, block) == (WRITE, 0):
            return self._data_rights(block).write
        return super()._keys_for(command, block)
