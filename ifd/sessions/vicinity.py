"""ISO 15693 tags. Every command is addressed to the announced UID."""

from contextlib import suppress
from functools import cached_property, partial

from atr.card import Family
from ifd.effort import EFFORT
from ifd.errors import Refused, Unsupported, WriteInDoubt, WrongLength
from ifd.formats import iso15693
from ifd.formats.harmless import is_harmless
from ifd.formats.iso15693 import UID_SIZE, Flag, SystemInformation, Vicinity
from ifd.module import VicinityFrameModule, VicinityModule
from ifd.outcome import Outcome, once
from ifd.sessions.paged import PAGE_SIZE, PagedSession

_PARAMETER_SIZES: dict[int, int] = {
    **dict.fromkeys(range(Vicinity.READ_SINGLE_BLOCK, Vicinity.GET_SECURITY_STATUS), 0),
    Vicinity.STAY_QUIET: 0,
    Vicinity.READ_SINGLE_BLOCK: 1,
    Vicinity.WRITE_SINGLE_BLOCK: 1,
    Vicinity.LOCK_BLOCK: 1,
    Vicinity.READ_MULTIPLE_BLOCKS: 2,
    Vicinity.WRITE_MULTIPLE_BLOCKS: 2,
    Vicinity.WRITE_AFI: 1,
    Vicinity.WRITE_DSFID: 1,
    Vicinity.GET_SECURITY_STATUS: 2,
}
"""Of the commands that the session carries out itself, less any blocks' data."""
_READS = (Vicinity.READ_SINGLE_BLOCK, Vicinity.READ_MULTIPLE_BLOCKS)
_WRITE_OF: dict[int, int] = {
    Vicinity.LOCK_AFI: Vicinity.WRITE_AFI,
    Vicinity.LOCK_DSFID: Vicinity.WRITE_DSFID,
}
_NO_ERROR = b"\x00"
_READ_SIZES, _LONGEST_READ = (16, 4, 1), 256
_LOW_BLOCKS, _ALL_BLOCKS = 0x100, 0x10000
_NXP, _SLIX2_COUNTER = 0x04, 79


class VicinitySession(PagedSession[VicinityModule]):
    _blocks_a_read = _READ_SIZES[0]

    @cached_property
    def _frame_module(self) -> VicinityFrameModule | None:
        """Kept, because `isinstance` with a protocol is slow and each block would ask."""
        return self._module if isinstance(self._module, VicinityFrameModule) else None

    @property
    def has_high_blocks(self) -> bool:
        return self._frame_module is not None

    @property
    def _page_size(self) -> int:
        return self._memory.block_size

    @property
    def _pages(self) -> int:
        return _ALL_BLOCKS if self.has_high_blocks else _LOW_BLOCKS

    @cached_property
    def _memory(self) -> SystemInformation:
        """As the tag tells, or else as its first block shows. Other modules know one size."""
        if self._frame_module is None:
            return SystemInformation(block_size=PAGE_SIZE)
        for is_extended in (False, True):
            if (information := self._information(is_extended)).blocks:
                return information
        first = bytes(PAGE_SIZE)
        with suppress(Refused):
            first = self._repeatable(partial(self._to_block, Vicinity.READ_SINGLE_BLOCK, 0))
        return SystemInformation(block_size=len(first) or PAGE_SIZE)

    def read(self, block: int, length: int) -> bytes:
        """Some tags give fewer blocks at once, or one, or none from two of their sectors."""
        self._require_blocks(block, length)
        usual = self._blocks_a_read
        for size in _READ_SIZES[_READ_SIZES.index(usual) :]:
            self._blocks_a_read = size
            with suppress(Refused):
                return super().read(block, length)
            if length <= self._page_size:
                break
        self._blocks_a_read = usual  # Then it was not the size.
        raise Refused

    def write(self, block: int, data: bytes) -> None:
        self._require_blocks(block, len(data))
        super().write(block, data)

    def _require_blocks(self, first: int, length: int) -> None:
        """Past their end, some tags cut a read short, and some start again."""
        if 0 < self._memory.blocks < first + length / self._page_size:
            raise Refused("the tag has no such block")

    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        """Flags, command, the UID if the flags say so, parameters."""
        if len(frame) < 2:
            raise WrongLength
        flags, command, parameters = frame[0], frame[1], frame[2:]
        if command == Vicinity.INVENTORY:
            return _NO_ERROR + self._repeatable(partial(self._send, command))
        if command not in _PARAMETER_SIZES:
            return self._pass_on(frame)
        uid = self.card.uid
        if flags & Flag.ADDRESS:
            uid, parameters = parameters[:UID_SIZE], parameters[UID_SIZE:]
        size = _PARAMETER_SIZES[command]
        if command == Vicinity.WRITE_SINGLE_BLOCK:
            size += self._page_size
        if command == Vicinity.WRITE_MULTIPLE_BLOCKS:
            size += self._page_size * (int.from_bytes(parameters[1:2]) + 1)
        if len(uid) != UID_SIZE or len(parameters) != size:
            raise WrongLength
        if uid != self.card.uid:
            raise Refused("another tag's UID")
        if flags & Flag.OPTION and command in _READS:
            return self._pass_on(frame)
        return _NO_ERROR + self._carry_out(command, parameters)

    def _pass_on(self, frame: bytes) -> bytes:
        """The reply may be the tag's own error. After silence, only the program can find out."""
        if (module := self._frame_module) is None:
            raise Unsupported
        send = partial(module.exchange_vicinity, iso15693.addressed(frame, self.card.uid))
        if is_harmless(frame, Family.ISO15693):
            return self._repeatable(send)
        self.activate()
        return once(partial(self._attempt, send), WriteInDoubt)

    def _carry_out(self, command: int, parameters: bytes) -> bytes:
        send = partial(self._send, command, parameters)
        if command == Vicinity.READ_MULTIPLE_BLOCKS:
            return self.read(parameters[0], self._page_size * (parameters[1] + 1))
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

    def _write_page(self, page: int, data: bytes) -> None:
        may_be_slix2 = iso15693.maker_of(self.card.uid) == _NXP
        if page == _SLIX2_COUNTER and may_be_slix2:  # A write may add to it.
            before = self.read(page, self._page_size)
            inspect = partial(self._inspect_counter, before)
            self._commit(partial(self._store, page, data), inspect, idempotent=False)
        else:
            super()._write_page(page, data)

    def _inspect_counter(self, before: bytes) -> Outcome:
        if (now := self._content(_SLIX2_COUNTER, EFFORT.refusals)) is None:
            return Outcome.IN_DOUBT
        return Outcome.NOT_DONE if now == before else Outcome.DONE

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
        status = self._repeatable(partial(self._to_block, Vicinity.GET_SECURITY_STATUS, block, 0))
        return bool(int.from_bytes(status[:1]) & 1)

    def _byte(self, write: int) -> bytes:
        """The AFI or the DSFID, whichever this command writes. Empty if the tag does not tell."""
        information = self._information()
        return information.afi if write == Vicinity.WRITE_AFI else information.dsfid

    def _information(self, is_extended: bool = False) -> SystemInformation:
        command = Vicinity.GET_SYSTEM_INFORMATION + iso15693.EXTENDED * is_extended
        with suppress(Refused):
            ask = partial(self._send, command, iso15693.ASK_FOR_THE_SIZE * is_extended)
            return iso15693.system_information(self._repeatable(ask), is_extended)
        return SystemInformation()

    def _send(self, command: int, parameters: bytes = b"") -> bytes:
        return self._module.vicinity_command(self.card.uid, command, parameters)

    def _to_block(self, command: Vicinity, *numbers: int, data: bytes = b"") -> bytes:
        """`numbers` are the first block, and perhaps how many more."""
        is_extended = numbers[0] >= _LOW_BLOCKS
        parameters = b"".join(each.to_bytes(1 + is_extended, "little") for each in numbers)
        return self._send(command + iso15693.EXTENDED * is_extended, parameters + data)

    def _fetch(self, first: int, count: int) -> bytes:
        most = min(self._blocks_a_read, _LONGEST_READ // self._page_size)
        count = min(count, most - first % most)
        if count == 1:
            data = self._to_block(Vicinity.READ_SINGLE_BLOCK, first)
        else:
            data = self._to_block(Vicinity.READ_MULTIPLE_BLOCKS, first, count - 1)
        if len(data) != count * self._page_size:
            raise Unsupported("blocks of another size")
        return data

    def _store(self, page: int, data: bytes) -> None:
        self._to_block(Vicinity.WRITE_SINGLE_BLOCK, page, data=data)

    def _ping_card(self) -> None:
        self._to_block(Vicinity.READ_SINGLE_BLOCK, 0)
