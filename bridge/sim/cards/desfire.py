"""This file simulates a MIFARE DESFire EV1 with one application, in native and wrapped framing.

The first command after an activation fixes the framing, native or ISO 7816-4, until the next
activation. There is no cryptography: the second step of an authentication is the challenge sent
twice.
"""

from collections.abc import Callable
from functools import partial

from bridge.sim.cards import apdu as iso
from bridge.sim.cards.iso_dep import SAK_ISO_DEP, IsoDepA

APPLICATION = bytes.fromhex("01 00 00")

_WRAPPED = 0x90
_GET_VERSION, _SELECT, _GET_UID, _GET_FILE_IDS = 0x60, 0x5A, 0x51, 0x6F
_GET_KEY_SETTINGS, _GET_KEY_VERSION, _FREE_MEMORY = 0x45, 0x64, 0x6E
_CHALLENGE_SIZES = {0x0A: 8, 0x1A: 8, 0xAA: 16}
_DATA_SIZES = {
    **dict.fromkeys((_GET_VERSION, _GET_UID, _GET_FILE_IDS, _GET_KEY_SETTINGS, _FREE_MEMORY), 0),
    **dict.fromkeys((*_CHALLENGE_SIZES, _GET_KEY_VERSION), 1),
    _SELECT: 3,
}
_OK, _MORE = 0x00, 0xAF
_ILLEGAL_COMMAND, _NO_SUCH_KEY, _LENGTH_ERROR = 0x1C, 0x40, 0x7E
_DENIED, _NO_SUCH_APPLICATION, _AUTHENTICATION_ERROR = 0x9D, 0xA0, 0xAE

_DF_NAME = bytes.fromhex("D2 76 00 00 85 01 00")
_HARDWARE = bytes.fromhex("04 01 01 01 00 18 05")
_SOFTWARE = bytes.fromhex("04 01 01 01 03 18 05")
_PRODUCTION = bytes.fromhex("BA 14 91 91 70 22 10")
_FACTORY_KEY_SETTINGS, _KEY_COUNT, _FREE_BYTES = 0x0F, 1, 4096

_Result = tuple[int, bytes]
_Step = Callable[[bytes], _Result]


def _looks_native(command: bytes) -> bool:
    """Return whether a command is in MIFARE DESFire's own format, and not an ISO 7816-4 APDU."""
    if not command:
        return False
    return len(command) < 4 or command[0] == _MORE or command[0] in _DATA_SIZES


class Desfire(IsoDepA):
    """This class simulates a MIFARE DESFire EV1 that has one application and no cryptography.

    `selected` is the AID of the selected application, or None at the card level.
    """

    ats = bytes.fromhex("06 75 77 81 02 80")
    leading_sak = b"\x24"

    def __init__(self, uid: bytes) -> None:
        if len(uid) not in (4, 7):
            raise ValueError(f"a DESFire has a UID of 4 or 7 bytes, not {len(uid)}")
        super().__init__(uid, b"", atqa=0x0344 if len(uid) == 7 else 0x0304, sak=SAK_ISO_DEP)
        # A card that shows a 4-byte UID still has a permanent one of seven bytes.
        self._serial = uid if len(uid) == 7 else b"\x04" + uid + b"\x22\x80"
        # A 4-byte UID is a random ID, which on some DESFires starts with 80 and not 08.
        self.steady_bytes = 1 if len(uid) == 4 else None

    def _leave_protocol(self) -> None:
        super()._leave_protocol()
        self._is_native: bool | None = None

    def _end_session(self) -> None:
        self.selected: bytes | None = None
        self.authenticated = False
        self._next_step: _Step | None = None

    def _respond(self, apdu: bytes) -> bytes:
        step, self._next_step = self._next_step, None
        if self._is_native is None:
            self._is_native = _looks_native(apdu)
        if apdu and self._is_native:
            status, data = self._native(apdu[0], apdu[1:], step)
            return bytes([status]) + data
        request = iso.parse(apdu)
        if request and apdu[0] == _WRAPPED:
            status, data = self._native(apdu[1], request.data, step)
            return data + bytes([0x91, status])
        response = self._interindustry(request) if request else iso.WRONG_LENGTH
        if not response.endswith(iso.OK):
            self.authenticated = False
        return response

    def _interindustry(self, request: iso.Apdu) -> bytes:
        """Return a simulated DESFire's response to a plain ISO 7816-4 APDU.

        A plain APDU is one that does not wrap a command of DESFire's own command set.
        """
        if request.command == iso.SELECT:
            if (request.p1, request.data) != (4, _DF_NAME):
                return iso.NOT_FOUND
            self._end_session()
            return iso.OK
        if request.command == iso.GET_CHALLENGE:
            # GET CHALLENGE begins an ISO authentication, which ends any earlier authentication.
            self.authenticated = False
            if request.expected not in (8, 16):
                return iso.WRONG_LENGTH
            return self.random_bytes(request.expected) + iso.OK
        return iso.UNKNOWN_INSTRUCTION

    def _native(self, command: int, data: bytes, step: _Step | None) -> _Result:
        status, reply = step(data) if step and command == _MORE else self._begin(command, data)
        if status not in (_OK, _MORE):
            self.authenticated = False
        return status, reply

    def _begin(self, command: int, data: bytes) -> _Result:
        """Start a command of DESFire's own (not ISO 7816-4) command set on the simulated card.

        Return the status code and the data of the card's first response frame.
        """
        if command not in _DATA_SIZES:
            return _ILLEGAL_COMMAND, b""
        if len(data) != _DATA_SIZES[command]:
            return _LENGTH_ERROR, b""
        if command == _GET_VERSION:
            serial = self._serial if len(self.uid) == 7 else bytes(7)
            return self._send_parts([_HARDWARE, _SOFTWARE, serial + _PRODUCTION], data)
        if command == _GET_UID:
            return (_OK, self._serial) if self.authenticated else (_AUTHENTICATION_ERROR, b"")
        if command == _GET_FILE_IDS:
            return (_OK, b"\x01") if self.selected else (_DENIED, b"")
        if command == _GET_KEY_SETTINGS:
            return _OK, bytes([_FACTORY_KEY_SETTINGS, _KEY_COUNT])
        if command == _GET_KEY_VERSION:
            return (_NO_SUCH_KEY, b"") if data[0] else (_OK, b"\x00")
        if command == _FREE_MEMORY:
            return _OK, _FREE_BYTES.to_bytes(3, "little")
        self.authenticated = False
        if command == _SELECT:
            self.selected = data if data == APPLICATION else None
            exists = data in (APPLICATION, bytes(3))
            return (_OK if exists else _NO_SUCH_APPLICATION), b""
        if data[0]:
            return _NO_SUCH_KEY, b""
        challenge = self.random_bytes(_CHALLENGE_SIZES[command])
        self._next_step = partial(self._check_response, challenge)
        return _MORE, challenge

    def _send_parts(self, parts: list[bytes], data: bytes) -> _Result:
        """Return the next part of a DESFire's reply, with status AF while more parts remain."""
        if data:
            return _LENGTH_ERROR, b""
        if len(parts) == 1:
            return _OK, parts[0]
        self._next_step = partial(self._send_parts, parts[1:])
        return _MORE, parts[0]

    def _check_response(self, challenge: bytes, data: bytes) -> _Result:
        if data != 2 * challenge:
            return _AUTHENTICATION_ERROR, b""
        self.authenticated = True
        return _OK, challenge[1:] + challenge[:1]
