"""ISO 14443 type B. Unlike type A, a card that has answered a request answers the next too."""

from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.iso_dep import IsoDep
from bridge.sim.cards.type_a import State

REQB, WUPB = b"\x05\x00\x00", b"\x05\x00\x08"
ATQB, ATTRIB, HLTB = b"\x50", b"\x1d", b"\x50"

_TAKES_CID = 0x01


class TypeBCard(IsoDep):
    """`uid` is the PUPI."""

    family = "b"

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 4:
            raise ValueError(f"a type B card has a PUPI of 4 bytes, not {len(uid)}")
        super().__init__(uid, b"")
        self.application_data = bytes(4)
        self.protocol_info = bytes.fromhex("33 81 81")
        self.mbli = 0
        self.state = State.IDLE

    def reset(self) -> None:
        self._leave_protocol()
        self.state = State.IDLE

    def transceive(self, frame: bytes) -> bytes:
        if frame == HLTB + self.uid and self.state in (State.READY, State.ACTIVE):
            self._halt()
            return b"\x00"
        if self.in_protocol:
            return self._answer_block(frame)
        if frame == WUPB or (frame == REQB and self.state is not State.HALT):
            self.state = State.READY
            return ATQB + self.uid + self.application_data + self.protocol_info
        if self.state is State.READY and frame[:5] == ATTRIB + self.uid and len(frame) >= 9:
            cid = frame[8] & 0x0F if self.protocol_info[2] & _TAKES_CID else 0
            self.state = State.ACTIVE
            self._enter_protocol(fsdi=frame[6] & 0x0F, cid=cid)
            return bytes([self.mbli << 4 | cid])
        raise NoAnswer

    def _halt(self) -> None:
        self._leave_protocol()
        self.state = State.HALT
