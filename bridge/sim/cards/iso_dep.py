"""ISO 14443-4, the card's side: blocks without NAD, and with a CID only if that is not 0.

A command may be chained. A response is chained to fit the reader's frames, and needs no extra
waiting time.
"""

from abc import abstractmethod

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.processor import Processor
from bridge.sim.cards.type_a import State, TypeACard

I_BLOCK, CHAINING, R_ACK, R_NAK = 0x02, 0x10, 0xA2, 0xB2
DESELECT = b"\xc2"
RATS, PPS = 0xE0, 0xD0
SAK_ISO_DEP = 0x20
CID_FOLLOWS = 0x08

FRAME_SIZES = (16, 24, 32, 40, 48, 64, 96, 128, 256)
# One byte more than the longest APDU, so that a chain cut off here still has a wrong length.
_MAX_CHAIN = 65545


class IsoDep(Processor):
    def __init__(self, uid: bytes, memory: bytes) -> None:
        super().__init__(uid, memory)
        self._cid, self._block_size = b"", 0
        self._leave_protocol()

    @abstractmethod
    def _halt(self) -> None:
        """Leave the protocol for the HALT state."""

    def _enter_protocol(self, fsdi: int, cid: int = 0) -> None:
        self.in_protocol, self._cid = True, bytes([cid]) if cid else b""
        # Less PCB, CID and CRC.
        self._block_size = FRAME_SIZES[min(fsdi, 8)] - 3 - len(self._cid)

    def _leave_protocol(self) -> None:
        self.in_protocol, self._number = False, 1
        self._last_block = self._chain = self._unsent = b""
        self._end_session()

    def _answer_block(self, frame: bytes) -> bytes:
        """What is not a block, a request or HLTA included, is ignored and changes nothing."""
        if not self._cid:
            return self._answer_own_block(frame)
        if frame[1:2] != self._cid or not frame[0] & CID_FOLLOWS:
            raise NoAnswer
        block = self._answer_own_block(bytes([frame[0] ^ CID_FOLLOWS]) + frame[2:])
        return bytes([block[0] | CID_FOLLOWS]) + self._cid + block[1:]

    def _answer_own_block(self, frame: bytes) -> bytes:
        if frame == DESELECT:
            self._halt()
            return DESELECT
        if not frame:
            raise NoAnswer
        kind, number = frame[0] & ~1, frame[0] & 1
        if kind in (I_BLOCK, I_BLOCK | CHAINING):
            self._number ^= 1
            self._chain, self._unsent = (self._chain + frame[1:])[:_MAX_CHAIN], b""
            if kind & CHAINING:
                self._last_block = bytes([R_ACK | self._number])
            else:
                apdu, self._chain = self._chain, b""
                self._start_block(self._process(apdu))
            return self._last_block
        if kind in (R_ACK, R_NAK) and len(frame) == 1:
            if number == self._number and self._last_block:
                return self._last_block
            if number != self._number and kind == R_NAK:
                return bytes([R_ACK | self._number])
            if number != self._number and self._unsent:
                self._number ^= 1
                self._start_block(self._unsent)
                return self._last_block
        raise NoAnswer

    def _start_block(self, response: bytes) -> None:
        data, self._unsent = response[: self._block_size], response[self._block_size :]
        pcb = I_BLOCK | self._number | (CHAINING if self._unsent else 0)
        self._last_block = bytes([pcb]) + data


class IsoDepA(TypeACard, IsoDep):
    ats: bytes
    _takes_pps = False

    def transceive(self, frame: bytes) -> bytes:
        if self.in_protocol:
            takes_pps, self._takes_pps = self._takes_pps, False
            if takes_pps and len(frame) == 3 and frame[:2] == bytes([PPS, 0x11]):
                return frame[:1]
            return self._answer_block(frame)
        if len(frame) == 2 and frame[0] == RATS and self._takes_rats():
            self._enter_protocol(fsdi=frame[1] >> 4)
            self._takes_pps = True
            return self.ats
        return super().transceive(frame)

    def _takes_rats(self) -> bool:
        return self.state is State.ACTIVE

    def _halt(self) -> None:
        self._rest(State.HALT)

    def _rest(self, state: State) -> None:
        super()._rest(state)
        self._leave_protocol()
