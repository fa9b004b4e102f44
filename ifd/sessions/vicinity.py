"""ISO 15693 tags. Every command is addressed to the announced UID."""

from functools import partial

from ifd.errors import Refused, Unsupported, WriteInDoubt, WrongLength
from ifd.formats.iso15693 import (
    INVENTORY,
    LOCK,
    LOCK_AFI,
    LOCK_DSFID,
    READ,
    READ_MULTIPLE,
    RESET_TO_READY,
    SECURITY_STATUS,
    SELECT,
    STAY_QUIET,
    SYSTEM_INFORMATION,
    WRITE,
    WRITE_AFI,
    WRITE_DSFID,
)
from ifd.module import VicinityModule
from ifd.sessions.paged import PAGE_SIZE, PagedSession

_PARAMETER_SIZES = {
    **dict.fromkeys((STAY_QUIET, SELECT, RESET_TO_READY, SYSTEM_INFORMATION), 0),
    **dict.fromkeys((LOCK_AFI, LOCK_DSFID), 0),
    **dict.fromkeys((READ, LOCK, WRITE_AFI, WRITE_DSFID), 1),
    **dict.fromkeys((READ_MULTIPLE, SECURITY_STATUS), 2),
    WRITE: 1 + PAGE_SIZE,
}
_LOCKS = (LOCK, LOCK_AFI, LOCK_DSFID)
_ADDRESS_FLAG, _OPTION_FLAG = 0x20, 0x40
_NO_ERROR = b"\x00"
_MAX_BLOCKS_A_READ = 16


class VicinitySession(PagedSession[VicinityModule]):
    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        """Flags, command, the UID if the flags say so, parameters."""
        if len(frame) < 2:
            raise WrongLength
        flags, command, parameters = frame[0], frame[1], frame[2:]
        if command == INVENTORY:
            return _NO_ERROR + self._repeatable(partial(self._send, command))
        if command not in _PARAMETER_SIZES:
            raise Unsupported
        uid = self.card.uid
        if flags & _ADDRESS_FLAG:
            uid, parameters = parameters[:8], parameters[8:]
        if len(uid) != 8 or len(parameters) != _PARAMETER_SIZES[command]:
            raise WrongLength
        if uid != self.card.uid:
            raise Refused("another tag's UID")
        if flags & _OPTION_FLAG and command in (READ, READ_MULTIPLE):
            raise Unsupported
        return _NO_ERROR + self._carry_out(command, parameters)

    def _carry_out(self, command: int, parameters: bytes) -> bytes:
        send = partial(self._send, command, parameters)
        if command == WRITE:
            self.write(parameters[0], parameters[1:])
        elif command in (WRITE_AFI, WRITE_DSFID):
            self._commit(send, lambda _: False)
        elif command in _LOCKS:
            self._commit(send, partial(self._is_locked, command, parameters))
        else:
            return self._repeatable(send)
        return b""

    def _is_locked(self, command: int, parameters: bytes, uncertain: bool) -> bool:
        if not uncertain:
            return False
        if command == LOCK:
            return bool(self._carry_out(SECURITY_STATUS, parameters + b"\0")[0] & 1)
        # No command shows the other two locks, but a locked byte refuses its own value.
        information = self._carry_out(SYSTEM_INFORMATION, b"")
        has_dsfid, has_afi = information[0] & 1, information[0] >> 1 & 1
        if not (has_afi if command == LOCK_AFI else has_dsfid):
            raise WriteInDoubt
        place = 9 + has_dsfid if command == LOCK_AFI else 9
        try:
            self._repeatable(partial(self._send, command - 1, information[place : place + 1]))
        except Refused:
            return True
        return False

    def _send(self, command: int, parameters: bytes = b"") -> bytes:
        return self._module.vicinity_command(self.card.uid, command, parameters)

    def _fetch(self, first: int, count: int) -> bytes:
        count = min(count, _MAX_BLOCKS_A_READ)
        data = self._send(READ_MULTIPLE, bytes([first, count - 1]))
        if len(data) != count * PAGE_SIZE:
            raise Unsupported("blocks of another size")
        return data

    def _store(self, page: int, data: bytes) -> None:
        self._send(WRITE, bytes([page]) + data)

    def _ping_card(self) -> None:
        self._send(READ, b"\0")
