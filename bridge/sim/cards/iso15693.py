"""ICODE SLIX, an ISO 15693 tag. A frame is `flags command [UID] data`, a reply `flags data`."""

from enum import Enum, auto

from bridge.sim.cards.card import Card, Nak, NoAnswer

HIGH_RATE, INVENTORY_FLAG, SELECT_FLAG, ADDRESS_FLAG = 0x02, 0x04, 0x10, 0x20
# With the inventory flag, the two bits above mean other things.
AFI_FLAG, ONE_SLOT = 0x10, 0x20

INVENTORY, STAY_QUIET, SELECT, RESET_TO_READY = 0x01, 0x02, 0x25, 0x26
READ_BLOCK, WRITE_BLOCK, LOCK_BLOCK, READ_BLOCKS = 0x20, 0x21, 0x22, 0x23
WRITE_AFI, LOCK_AFI, WRITE_DSFID, LOCK_DSFID = 0x27, 0x28, 0x29, 0x2A
SYSTEM_INFORMATION, SECURITY_STATUS = 0x2B, 0x2C


class State(Enum):
    READY = auto()
    QUIET = auto()
    SELECTED = auto()


class Slix(Card):
    """`uid` is low byte first, as on the air. `locked` holds block numbers, "afi" and "dsfid"."""

    family = "iso15693"
    write_time = 0.006

    def __init__(self, uid: bytes, blocks: int = 28, block_size: int = 4) -> None:
        if len(uid) != 8 or uid[-1] != 0xE0:
            raise ValueError("an ISO 15693 tag has a UID of 8 bytes, low byte first, ending in E0")
        super().__init__(uid, bytes(block_size * blocks))
        self.blocks, self.block_size = blocks, block_size
        self.ic_reference = 0x01
        self.afi = self.dsfid = 0
        self.locked: set[int | str] = set()
        self.state = State.READY

    def reset(self) -> None:
        self.state = State.READY

    def transceive(self, frame: bytes) -> bytes:
        if len(frame) < 2:
            raise NoAnswer
        flags, command, data = frame[0], frame[1], frame[2:]
        if flags & INVENTORY_FLAG:
            return b"\x00" + self._inventory(flags, command, data)
        if flags & ADDRESS_FLAG:
            if flags & SELECT_FLAG:
                raise NoAnswer
            if data[:8] != self.uid:
                if command == SELECT and self.state is State.SELECTED:
                    self.state = State.READY
                raise NoAnswer
            data = data[8:]
        elif (
            command in (STAY_QUIET, SELECT)
            or self.state is State.QUIET
            or (flags & SELECT_FLAG and self.state is not State.SELECTED)
        ):
            raise NoAnswer
        return b"\x00" + self._execute(command, data)

    def _inventory(self, flags: int, command: int, data: bytes) -> bytes:
        afi, mask = (data[:1], data[1:]) if flags & AFI_FLAG else (b"\x00", data)
        if command != INVENTORY or mask != b"\x00" or self.state is State.QUIET:
            raise NoAnswer
        if afi[0] not in (0, self.afi, self.afi & 0xF0):
            raise NoAnswer
        return bytes([self.dsfid]) + self.uid

    def _execute(self, command: int, data: bytes) -> bytes:
        shape, size = (command, len(data)), self.block_size
        if shape in ((READ_BLOCK, 1), (READ_BLOCKS, 2)):
            blocks = self._blocks(*data)
            return bytes(self.memory[size * blocks.start : size * blocks.stop])
        if shape == (SECURITY_STATUS, 2):
            return bytes(block in self.locked for block in self._blocks(*data))
        if shape == (SYSTEM_INFORMATION, 0):
            facts = self.dsfid, self.afi, self.blocks - 1, size - 1, self.ic_reference
            return b"\x0f" + self.uid + bytes(facts)
        if shape == (STAY_QUIET, 0):
            self.state = State.QUIET
            raise NoAnswer
        if shape == (SELECT, 0):
            self.state = State.SELECTED
        elif shape == (RESET_TO_READY, 0):
            self.state = State.READY
        elif shape == (WRITE_BLOCK, 1 + size):
            self._require_unlocked(self._blocks(data[0]).start)
            self.commit(size * data[0], data[1:])
        elif shape == (WRITE_AFI, 1):
            self._require_unlocked("afi")
            self.afi = data[0]
        elif shape == (WRITE_DSFID, 1):
            self._require_unlocked("dsfid")
            self.dsfid = data[0]
        elif shape == (LOCK_BLOCK, 1):
            self._lock(self._blocks(data[0]).start)
        elif shape in ((LOCK_AFI, 0), (LOCK_DSFID, 0)):
            self._lock("afi" if command == LOCK_AFI else "dsfid")
        else:
            raise Nak
        return b""

    def _blocks(self, first: int, more: int = 0) -> range:
        if first + more >= self.blocks:
            raise Nak
        return range(first, first + more + 1)

    def _require_unlocked(self, item: int | str) -> None:
        if item in self.locked:
            raise Nak

    def _lock(self, item: int | str) -> None:
        self._require_unlocked(item)
        self.locked.add(item)
