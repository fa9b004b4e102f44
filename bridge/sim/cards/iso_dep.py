"""ISO 14443-4, the card's side: blocks without NAD. A CID of 0 may be left out, or is echoed.

A command may be chained. A response is chained to fit the reader's frames, and needs no extra
waiting time.
"""

from abc import abstractmethod

from bridge.sim.cards.bit_rates import SLOWEST, listed_in, offers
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
        self._cid, self._frame_size = b"", 0
        self._leave_protocol()

    @abstractmethod
    def _halt(self) -> None:
        """Leave the protocol for the HALT state."""

    def _enter_protocol(self, fsdi: int, cid: int | None) -> None:
        """`cid` is None for a card that takes none."""
        self.in_protocol, self._cid = True, b"" if cid is None else bytes([cid])
        self._frame_size = FRAME_SIZES[min(fsdi, 8)]

    def _leave_protocol(self) -> None:
        self.in_protocol, self._number, self.rates = False, 1, SLOWEST
        self._last_block = self._chain = self._unsent = b""
        self._end_session()

    def _answer_block(self, frame: bytes) -> bytes:
        """What is not a block, a request or HLTA included, is ignored and changes nothing."""
        has_cid = bool(frame and frame[0] & CID_FOLLOWS)
        self._block_size = self._frame_size - 3 - has_cid  # Less PCB, CRC and CID.
        if not (has_cid or any(self._cid)):
            return self._answer_own_block(frame)
        if not (has_cid and self._cid and frame[1:2] == self._cid):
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
            if takes_pps and frame[:1] == bytes([PPS | sum(self._cid)]):
                self._change_rates(frame[1:])
                return frame[:1]
            return self._answer_block(frame)
        if len(frame) == 2 and frame[0] == RATS and self._takes_rats():
            self._enter_protocol(frame[1] >> 4, frame[1] & 0x0F if self._takes_cid() else None)
            self._takes_pps = True
            return self.ats
        return super().transceive(frame)

    def _change_rates(self, parameters: bytes) -> None:
        """PPS0 and any PPS1. The card ignores a request for rates that it has not listed."""
        if parameters == b"\x01":
            return
        if len(parameters) != 2 or parameters[0] != 0x11 or parameters[1] & 0xF0:
            raise NoAnswer
        rates = parameters[1] & 3, parameters[1] >> 2
        if not offers(listed_in(self.ats), rates):
            raise NoAnswer
        self.rates = rates

    def _takes_cid(self) -> bool:
        """By TC(1) of its ATS. Without one it does."""
        t0 = sum(self.ats[1:2])
        tc = self.ats[2 + (t0 & 0x30).bit_count() :][:1] if t0 & 0x40 else b""
        return not tc or bool(tc[0] & 0x02)

    def _takes_rats(self) -> bool:
        return self.state is State.ACTIVE

    def _halt(self) -> None:
        self._rest(State.HALT)

    def _rest(self, state: State) -> None:
        super()._rest(state)
        self._leave_protocol()
