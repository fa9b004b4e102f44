"""Topaz, the NFC Forum's Type 1 tag. As on an ACR122U, a block number is a byte's address."""

from functools import partial

from ifd.errors import NoSuchBlock, Refused, WrongLength
from ifd.module import TopazModule
from ifd.outcome import Outcome, in_turn
from ifd.sessions.storage import StorageSession

SIZE = 120
_LOCK_BITS = slice(0x70, 0x72)


class TopazSession(StorageSession[TopazModule]):
    def read(self, block: int, length: int) -> bytes:
        if block + length > SIZE:
            raise NoSuchBlock
        return self._repeatable(self._module.read_topaz)[block : block + length]

    def write(self, block: int, data: bytes) -> None:
        if not data:
            raise WrongLength
        if block + len(data) > SIZE:
            raise NoSuchBlock
        # All or nothing: each lock bit stands for eight bytes.
        locked = int.from_bytes(self.read(0, SIZE)[_LOCK_BITS], "little")
        if any(locked >> address // 8 & 1 for address in range(block, block + len(data))):
            raise Refused
        in_turn(partial(self._write_byte, *each) for each in enumerate(data, block))

    def _write_byte(self, address: int, value: int) -> None:
        def inspect() -> Outcome:
            is_written = self._insist(self._module.read_topaz)[address] == value
            return Outcome.DONE if is_written else Outcome.NOT_DONE

        self._commit(partial(self._module.write_topaz, address, value), inspect)
