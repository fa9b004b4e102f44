"""The reader's side of ISO 14443-4, and of the type B activation that leads to it."""

from bridge.sim.cards.iso_dep import DESELECT, I_BLOCK, PPS, RATS
from bridge.sim.cards.type_b import ATTRIB, HLTB, REQB, WUPB
from bridge.sim.modules.field import Field

# Frames of up to 256 bytes, and CID 0.
_RATS = bytes([RATS, 0x80])
_ATTRIB_PARAMETERS = bytes.fromhex("00 08 01 00")


class IsoDepFrontEnd:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._family = "a"
        self._number = 0

    def rats(self) -> bytes:
        ats = self._field.transceive("a", _RATS)
        self._family, self._number = "a", 0
        return ats

    def activate_b(self, *, wake: bool) -> tuple[bytes, bytes]:
        """The ATQB and the answer to ATTRIB."""
        atqb = self._field.transceive("b", WUPB if wake else REQB)
        answer = self._field.transceive("b", ATTRIB + atqb[1:5] + _ATTRIB_PARAMETERS)
        self._family, self._number = "b", 0
        return atqb, answer

    def halt_b(self, pupi: bytes) -> None:
        self._field.transceive("b", HLTB + pupi)

    def pps(self, cid: int, rate: int) -> None:
        self._field.transceive("a", bytes([PPS | cid, 0x11, rate << 2 | rate]))

    def exchange(self, apdu: bytes) -> bytes:
        block = self._field.transceive(self._family, bytes([I_BLOCK | self._number]) + apdu)
        self._number ^= 1
        return block[1:]

    def deselect(self) -> None:
        self._field.transceive(self._family, DESELECT)
