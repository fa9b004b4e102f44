"""This file simulates the activation of a type B card (ISO 14443-3).

Unlike a type A card, one that has answered a request answers the next request too.
"""

from bridge.sim.cards.bit_rates import offers
from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.iso_dep import IsoDep
from bridge.sim.cards.type_a import State

REQB, WUPB = b"\x05\x00\x00", b"\x05\x00\x08"
ATQB, ATTRIB, HLTB = b"\x50", b"\x1d", b"\x50"

_TAKES_CID = _TAKES_BLOCKS = 0x01
# These are fields of a request's last byte. The slot code n offers 2**n time slots.
_WAKES, _SLOT_CODE = 0x08, 0x07


def slot_marker(slot: int) -> bytes:
    """Return the type B Slot-MARKER frame that opens a time slot. A request itself opens slot 0."""
    return bytes([slot << 4 | REQB[0]])


class TypeBCard(IsoDep):
    """This base class simulates an ISO 14443 type B smart card. Its UID is the PUPI."""

    family = "b"

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 4:
            raise ValueError(f"a type B card has a PUPI of 4 bytes, not {len(uid)}")
        super().__init__(uid, b"")
        self.application_data = bytes(4)
        self.protocol_info = bytes.fromhex("33 81 81")
        self.mbli = 0
        self.state = State.IDLE
        self._awaited_marker: bytes | None = None

    def reset(self) -> None:
        self._leave_protocol()
        self.state, self._awaited_marker = State.IDLE, None

    def transceive(self, frame: bytes) -> bytes:
        if frame == HLTB + self.uid and self.state in (State.READY, State.ACTIVE):
            self._halt()
            return b"\x00"
        if self.in_protocol:
            return self._answer_block(frame)
        if self.state is State.ACTIVE:
            # An active card that is not in ISO 14443-4 has a proprietary protocol, which is not
            # simulated.
            raise NoAnswer
        if frame[:-1] == REQB[:-1] and (frame[2] & _WAKES or self.state is not State.HALT):
            slot = self.random.randrange(1 << min(frame[2] & _SLOT_CODE, 4))
            if not slot:
                return self._send_atqb()
            self.state, self._awaited_marker = State.IDLE, slot_marker(slot)
        if frame == self._awaited_marker:
            return self._send_atqb()
        if self.state is State.READY and frame[:5] == ATTRIB + self.uid and len(frame) >= 9:
            cid = frame[8] & 0x0F if self.protocol_info[2] & _TAKES_CID else None
            rates = (frame[6] >> 4) & 3, frame[6] >> 6
            if not offers(self.protocol_info[0], rates):
                raise NoAnswer
            self.state, self.rates = State.ACTIVE, rates
            if self.protocol_info[1] & _TAKES_BLOCKS:
                self._enter_protocol(fsdi=frame[6] & 0x0F, cid=cid)
            return bytes([self.mbli << 4 | (cid or 0)])
        raise NoAnswer

    def _send_atqb(self) -> bytes:
        """Put the type B card in the READY state, and return its ATQB."""
        self.state, self._awaited_marker = State.READY, None
        return ATQB + self.uid + self.application_data + self.protocol_info

    def _halt(self) -> None:
        self._leave_protocol()
        self.state = State.HALT
