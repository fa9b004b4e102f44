"""The reader's side of ISO 14443-4, and of the type B activation that leads to it."""

from bridge.sim.cards.iso_dep import (
    CHAINING,
    CID_FOLLOWS,
    DESELECT,
    I_BLOCK,
    PPS,
    R_ACK,
    R_NAK,
    RATS,
)
from bridge.sim.cards.type_b import ATTRIB, HLTB, REQB, WUPB
from bridge.sim.modules.field import Field


class IsoDepFrontEnd:
    """`fsdi` 8 asks for frames of up to 256 bytes. A type A card always gets CID 0."""

    def __init__(self, field: Field, *, fsdi: int = 8, type_b_cid: int = 0) -> None:
        self._field = field
        self._rats = bytes([RATS, fsdi << 4])
        self._attrib_parameters = bytes([0x00, fsdi, 0x01, type_b_cid])
        self._family = "a"
        self._number = self._cid = 0
        #: The card has more of its response to give.
        self.more = False

    def rats(self) -> bytes:
        ats = self._field.transceive("a", self._rats)
        self._family, self._number, self._cid, self.more = "a", 0, 0, False
        return ats

    def activate_b(self, *, wake: bool) -> tuple[bytes, bytes]:
        """The ATQB and the answer to ATTRIB."""
        atqb = self._field.transceive("b", WUPB if wake else REQB)
        return atqb, self.attrib(atqb[1:5])

    def attrib(self, pupi: bytes) -> bytes:
        answer = self._field.transceive("b", ATTRIB + pupi + self._attrib_parameters)
        self._family, self._number, self._cid, self.more = "b", 0, answer[0] & 0x0F, False
        return answer

    def halt_b(self, pupi: bytes) -> None:
        self._field.transceive("b", HLTB + pupi)

    def pps(self, cid: int, rate: int) -> None:
        self._field.transceive("a", bytes([PPS | cid, 0x11, rate << 2 | rate]))

    def exchange(self, apdu: bytes) -> bytes:
        response = self.send(apdu)
        while self.more:
            response += self.fetch()
        return response

    def send(self, data: bytes, *, chained: bool = False) -> bytes:
        """One I-block, and the first part of the response."""
        return self._step(I_BLOCK | (CHAINING if chained else 0), data)

    def fetch(self) -> bytes:
        """The next part of the response."""
        return self._step(R_ACK)

    def check_presence(self) -> None:
        self._block(R_NAK | self._number)

    def deselect(self) -> None:
        self._block(DESELECT[0])

    def _step(self, pcb: int, data: bytes = b"") -> bytes:
        self.more = False
        pcb, data = self._block(pcb | self._number, data)
        self._number ^= 1
        self.more = bool(pcb & CHAINING)
        return data

    def _block(self, pcb: int, data: bytes = b"") -> tuple[int, bytes]:
        head = bytes([pcb | CID_FOLLOWS, self._cid] if self._cid else [pcb])
        answer = self._field.transceive(self._family, head + data)
        return answer[0], answer[len(head) :]
