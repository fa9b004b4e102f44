"""Topaz, the NFC Forum's Type 1 tag. As on an ACR122U, a block number is a byte's address."""

from functools import partial

from ifd.errors import NoSuchBlock, Refused, WrongLength
from ifd.module import TopazModule
from ifd.sessions.session import Session, in_doubt_if_interrupted

SIZE = 120
_LOCK_BITS = slice(0x70, 0x72)


class TopazSession(Session[TopazModule]):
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
        self._write_byte(block, data[0])
        with in_doubt_if_interrupted():
            for address, value in enumerate(data[1:], block + 1):
                self._write_byte(address, value)

    def _write_byte(self, address: int, value: int) -> None:
        self._commit(
            partial(self._module.write_topaz, address, value),
            lambda _: self.read(address, 1)[0] == value,
        )
