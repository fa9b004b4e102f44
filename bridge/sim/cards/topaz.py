"""This file simulates a Topaz, the NFC Forum Type 1 tag: 15 blocks of 8 bytes.

The tag answers a type A request, but has no anticollision, no selection and no halt. Every other
frame is `command address data UID0..3`, with the address of a byte, and a refusal is silence. It is
a guess that the tag answers every request, and stays ready after a frame that it ignores.
"""

from bridge.sim.cards.card import Card, NoAnswer
from bridge.sim.cards.type_a import REQA, WUPA

RID, RALL, READ, WRITE_E, WRITE_NE = 0x78, 0x00, 0x01, 0x53, 0x1A
ATQA, HEADER_ROM = b"\x00\x0c", b"\x11\x48"

_REST_OF_BLOCK_0 = bytes.fromhex("00 10 25 00")
_EMPTY_NDEF = bytes.fromhex("E1 10 0E 00 03 00 FE")
# The lock block has two bytes with a lock bit for each block, then six bytes of OTP. Blocks 0, 13
# and 14 are locked at the factory.
_LOCK_BLOCK = 14
_FACTORY_LOCKS = bytes.fromhex("01 60 00 00 00 00 00 00")


class Topaz(Card):
    """This class simulates a Topaz, an NFC Forum Type 1 tag that is read and written by the byte.

    `uid` is the four bytes that the RID command gives, of the seven in block 0.
    """

    family = "topaz"
    write_time = 0.0053

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 4:
            raise ValueError(f"a Topaz gives a UID of 4 bytes, not {len(uid)}")
        data = (uid + _REST_OF_BLOCK_0 + _EMPTY_NDEF).ljust(8 * _LOCK_BLOCK, b"\0")
        super().__init__(uid, data + _FACTORY_LOCKS)
        self.ready = False

    def reset(self) -> None:
        self.ready = False

    def transceive(self, frame: bytes) -> bytes:
        if frame in (REQA, WUPA):
            self.ready = True
            return ATQA
        if not self.ready or len(frame) != 7:
            raise NoAnswer
        command, address, data = frame[:3]
        if command == RID:
            return HEADER_ROM + self.uid
        if frame[3:] != self.uid:
            raise NoAnswer
        if command == RALL:
            return HEADER_ROM + self.memory
        if address >= len(self.memory):
            raise NoAnswer
        block = address // 8
        if command == WRITE_E and not self._locked(block):
            self.commit(address, bytes([data]))
        elif command == WRITE_NE and (block == _LOCK_BLOCK or not self._locked(block)):
            self.commit(address, bytes([self.memory[address] | data]))
        elif command != READ:
            raise NoAnswer
        return bytes([address, self.memory[address]])

    def _locked(self, block: int) -> bool:
        byte, bit = divmod(block, 8)
        return bool(self.memory[8 * _LOCK_BLOCK + byte] & (1 << bit))
