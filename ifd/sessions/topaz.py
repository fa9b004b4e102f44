"""Topaz, the NFC Forum's Type 1 tag. As on an ACR122U, a block number is a byte's address."""

from functools import cached_property, partial

from ifd.errors import NoSuchBlock, Refused, WrongLength
from ifd.module import TopazPart, required
from ifd.outcome import Outcome, in_turn, shown_by
from ifd.sessions.storage import StorageSession

SIZE = 120
_LOCK_BITS = slice(0x70, 0x72)


class TopazSession(StorageSession):
    @cached_property
    def _topaz(self) -> TopazPart:
        return required(self._module.topaz)

    def read(self, block: int, length: int) -> bytes:
        if block + length > SIZE:
            raise NoSuchBlock
        return self._repeatable(self._topaz.read_topaz)[block : block + length]

    def write(self, block: int, data: bytes) -> None:
        if not data:
            raise WrongLength
        if block + len(data) > SIZE:
            raise NoSuchBlock
        # All or nothing: each lock bit stands for eight bytes.
        old = self.read(0, SIZE)
        locked = int.from_bytes(old[_LOCK_BITS], "little")
        addresses = range(block, block + len(data))
        if any(locked >> address // 8 & 1 for address in addresses):
            raise Refused
        in_turn(
            partial(self._write_byte, address, old[address], data[address - block])
            for address in self._in_time(addresses)
        )

    def _write_byte(self, address: int, old: int, new: int) -> None:
        def inspect() -> Outcome:
            now = self._insist(self._topaz.read_topaz)[address]
            return shown_by(bytes([now]), bytes([old]), bytes([new]))

        self._commit(partial(self._topaz.write_topaz, address, new), inspect)
