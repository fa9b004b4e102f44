"""ISO 15693 tags. Every command is addressed to the announced UID."""

from contextlib import suppress
from functools import partial

from ifd.errors import Refused, Unsupported, WrongLength
from ifd.formats.iso15693 import Vicinity
from ifd.module import VicinityModule
from ifd.outcome import Outcome
from ifd.sessions.paged import PAGE_SIZE, PagedSession

_PARAMETER_SIZES: dict[int, int] = {
    **dict.fromkeys(Vicinity, 0),
    Vicinity.READ_SINGLE_BLOCK: 1,
    Vicinity.WRITE_SINGLE_BLOCK: 1 + PAGE_SIZE,
    Vicinity.LOCK_BLOCK: 1,
    Vicinity.READ_MULTIPLE_BLOCKS: 2,
    Vicinity.WRITE_MULTIPLE_BLOCKS: 2,
    Vicinity.WRITE_AFI: 1,
    Vicinity.WRITE_DSFID: 1,
    Vicinity.GET_SECURITY_STATUS: 2,
}
_READS = (Vicinity.READ_SINGLE_BLOCK, Vicinity.READ_MULTIPLE_BLOCKS)
_WRITE_OF: dict[int, int] = {
    Vicinity.LOCK_AFI: Vicinity.WRITE_AFI,
    Vicinity.LOCK_DSFID: Vicinity.WRITE_DSFID,
}
_ADDRESS_FLAG, _OPTION_FLAG = 0x20, 0x40  # ISO 15693-3.
_NO_ERROR = b"\x00"
_READ_SIZES = (16, 4, 1)


class VicinitySession(PagedSession[VicinityModule]):
    _blocks_a_read = _READ_SIZES[0]

    def read(self, block: int, length: int) -> bytes:
        """Some tags give fewer blocks at once, or one, or none from two of their sectors."""
        usual = self._blocks_a_read
        for size in _READ_SIZES[_READ_SIZES.index(usual) :]:
            self._blocks_a_read = size
            with suppress(Refused):
                return super().read(block, length)
            if length <= PAGE_SIZE:
                break
        self._blocks_a_read = usual  # Then it was not the size.
        raise Refused

    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        """Flags, command, the UID if the flags say so, parameters."""
        if len(frame) < 2:
            raise WrongLength
        flags, command, parameters = frame[0], frame[1], frame[2:]
        if command == Vicinity.INVENTORY:
            return _NO_ERROR + self._repeatable(partial(self._send, command))
        if command not in _PARAMETER_SIZES:
            raise Unsupported
        uid = self.card.uid
        if flags & _ADDRESS_FLAG:
            uid, parameters = parameters[:8], parameters[8:]
        size = _PARAMETER_SIZES[command]
        if command == Vicinity.WRITE_MULTIPLE_BLOCKS:
            size += PAGE_SIZE * (int.from_bytes(parameters[1:2]) + 1)
        if len(uid) != 8 or len(parameters) != size:
            raise WrongLength
        if uid != self.card.uid:
            raise Refused("another tag's UID")
        if flags & _OPTION_FLAG and command in _READS:
            raise Unsupported
        return _NO_ERROR + self._carry_out(command, parameters)

    def _carry_out(self, command: int, parameters: bytes) -> bytes:
        send = partial(self._send, command, parameters)
        if command == Vicinity.READ_MULTIPLE_BLOCKS:
            return self.read(parameters[0], PAGE_SIZE * (parameters[1] + 1))
        if command == Vicinity.WRITE_SINGLE_BLOCK:
            self.write(parameters[0], parameters[1:])
        elif command == Vicinity.WRITE_MULTIPLE_BLOCKS:  # Few tags have it.
            self.write(parameters[0], parameters[2:])
        elif command in (Vicinity.WRITE_AFI, Vicinity.WRITE_DSFID):
            before = self._byte(command)
            self._commit(send, partial(self._inspect_byte, command, parameters, before))
        elif command == Vicinity.LOCK_BLOCK or command in _WRITE_OF:
            # A lock cannot be repeated to get its confirmation, so first see that it is open.
            if self._lock_outcome(command, parameters) is Outcome.DONE:
                raise Refused("it is locked already")
            self._commit(send, partial(self._lock_outcome, command, parameters))
        else:
            return self._repeatable(send)
        return b""

    def _inspect(self, page: int, data: bytes, before: bytes | None) -> Outcome:
        with suppress(Refused):  # Not every tag has the command.
            if self._is_locked(page):
                return Outcome.NOT_DONE
        return super()._inspect(page, data, before)

    def _inspect_byte(self, write: int, value: bytes, before: bytes) -> Outcome:
        if not (now := self._byte(write)):
            return Outcome.UNPROVED
        if now != value:
            return Outcome.NOT_DONE
        return Outcome.UNPROVED if before == value else Outcome.DONE

    def _lock_outcome(self, lock: int, parameters: bytes) -> Outcome:
        """DONE if it is locked, NOT_DONE if it is open."""
        if lock == Vicinity.LOCK_BLOCK:
            with suppress(Refused):
                return Outcome.DONE if self._is_locked(parameters[0]) else Outcome.NOT_DONE
        if lock == Vicinity.LOCK_BLOCK or not (value := self._byte(_WRITE_OF[lock])):
            return Outcome.IN_DOUBT
        # No command shows the other two locks, but only a locked byte refuses its own value.
        try:
            self._insist(partial(self._send, _WRITE_OF[lock], value))
        except Refused:
            self.activate()
            return Outcome.DONE
        return Outcome.NOT_DONE

    def _is_locked(self, block: int) -> bool:
        status = self._repeatable(
            partial(self._send, Vicinity.GET_SECURITY_STATUS, bytes([block, 0]))
        )
        return bool(int.from_bytes(status[:1]) & 1)

    def _byte(self, write: int) -> bytes:
        """The AFI or the DSFID, whichever this command writes. Empty if the tag does not tell."""
        information = b""
        with suppress(Refused):
            information = self._repeatable(partial(self._send, Vicinity.GET_SYSTEM_INFORMATION))
        flags, fields = int.from_bytes(information[:1]), information[9:]
        has_dsfid, has_afi = flags & 1, flags >> 1 & 1
        return fields[has_dsfid:][:has_afi] if write == Vicinity.WRITE_AFI else fields[:has_dsfid]

    def _send(self, command: int, parameters: bytes = b"") -> bytes:
        return self._module.vicinity_command(self.card.uid, command, parameters)

    def _fetch(self, first: int, count: int) -> bytes:
        count = min(count, self._blocks_a_read - first % self._blocks_a_read)
        if count == 1:
            data = self._send(Vicinity.READ_SINGLE_BLOCK, bytes([first]))
        else:
            data = self._send(Vicinity.READ_MULTIPLE_BLOCKS, bytes([first, count - 1]))
        if len(data) != count * PAGE_SIZE:
            raise Unsupported("blocks of another size")
        return data

    def _store(self, page: int, data: bytes) -> None:
        self._send(Vicinity.WRITE_SINGLE_BLOCK, bytes([page]) + data)

    def _ping_card(self) -> None:
        self._send(Vicinity.READ_SINGLE_BLOCK, b"\0")
