"""This file simulates an NFC Forum Type 4 tag of mapping 2.0, with a CC file and an NDEF file."""

from bridge.sim.cards import apdu as iso
from bridge.sim.cards.iso_dep import SAK_ISO_DEP, IsoDepA

AID = bytes.fromhex("D2 76 00 00 85 01 01")
CC_FILE, NDEF_FILE = b"\xe1\x03", b"\xe1\x04"

_READ_BINARY, _UPDATE_BINARY = b"\x00\xb0", b"\x00\xd6"
_BY_ID, _BY_NAME = (0x00, 0x0C), (0x04, 0x00)
_MOST_DATA, _NDEF_SIZE = 246, 2048
_CAPABILITIES = (
    bytes.fromhex("000F 20")
    + 2 * _MOST_DATA.to_bytes(2)
    + bytes.fromhex("04 06")
    + NDEF_FILE
    + _NDEF_SIZE.to_bytes(2)
    + bytes.fromhex("00 00")  # Anyone may read and write.
)
_EMPTY_MESSAGE = bytes.fromhex("0003 D0 00 00")


class Type4Tag(IsoDepA):
    """This class simulates an NFC Forum Type 4 tag, whose NDEF file APDUs can read and write.

    `memory` is the NDEF file: two bytes of length, then the message.
    """

    ats = bytes.fromhex("05 78 00 50 02")

    def __init__(self, uid: bytes) -> None:
        if len(uid) != 7:
            raise ValueError(f"a Type 4 tag has a UID of 7 bytes, not {len(uid)}")
        super().__init__(uid, _EMPTY_MESSAGE.ljust(_NDEF_SIZE, b"\0"), atqa=0x0042, sak=SAK_ISO_DEP)

    def _end_session(self) -> None:
        self.selected = False
        self.file: bytes | None = None

    def _respond(self, apdu: bytes) -> bytes:
        request = iso.parse(apdu)
        if request is None:
            return iso.WRONG_LENGTH
        if request.command[0]:
            return iso.UNKNOWN_CLASS
        if request.command == iso.SELECT:
            return self._select_file(request)
        if request.command not in (_READ_BINARY, _UPDATE_BINARY):
            return iso.UNKNOWN_INSTRUCTION
        if self.file is None:
            return iso.NO_CURRENT_FILE
        content = _CAPABILITIES if self.file == CC_FILE else bytes(self.memory)
        offset = request.p1 << 8 | request.p2
        if offset >= len(content):
            return iso.WRONG_OFFSET
        # It is a guess that a read or write of too many bytes is refused, and not cut short.
        room = min(len(content) - offset, _MOST_DATA)
        if request.command == _READ_BINARY:
            if request.data or not 0 < request.expected <= room:
                return iso.WRONG_LENGTH
            return content[offset : offset + request.expected] + iso.OK
        if self.file == CC_FILE:
            return iso.DENIED
        if request.expected or not 0 < len(request.data) <= room:
            return iso.WRONG_LENGTH
        self.commit(offset, request.data)
        return iso.OK

    def _select_file(self, request: iso.Apdu) -> bytes:
        how = request.p1, request.p2
        if how == _BY_NAME and request.data == AID:
            self.selected, self.file = True, None
        elif how == _BY_ID and self.selected and request.data in (CC_FILE, NDEF_FILE):
            self.file = request.data
        else:
            return iso.NOT_FOUND if how in (_BY_NAME, _BY_ID) else iso.WRONG_PARAMETERS
        return iso.OK
