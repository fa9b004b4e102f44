"""Classic and Type 2 for the modules that give the card's own commands other numbers."""

from typing import ClassVar, NamedTuple

from bridge.modules.framed import FramedDriver
from bridge.wire.link import OPEN, Secrecy
from ifd.formats.geometry import BLOCK_SIZE, is_trailer
from ifd.formats.trailer import Key
from ifd.formats.type2 import may_hold_password


class Opcodes(NamedTuple):
    authenticate: int
    read: int
    write: int
    write_page: int


class MifareDriver(FramedDriver):
    proves_keys = True
    opcodes: ClassVar[Opcodes]

    def authenticate(self, block: int, key: Key) -> None:
        data = bytes([key.type, block]) + key.secret
        self._command(self.opcodes.authenticate, data, secrecy=Secrecy(2))

    def read_block(self, block: int) -> bytes:
        secrecy = Secrecy(reply=0) if is_trailer(block) else OPEN
        return self._command(self.opcodes.read, bytes([block]), sizes=[BLOCK_SIZE], secrecy=secrecy)

    def write_block(self, block: int, data: bytes) -> None:
        secrecy = Secrecy(1) if is_trailer(block) else OPEN
        self._command(self.opcodes.write, bytes([block]) + data, secrecy=secrecy)

    def read_pages(self, first: int) -> bytes:
        return self._command(self.opcodes.read, bytes([first]), sizes=[BLOCK_SIZE])

    def write_page(self, page: int, data: bytes) -> None:
        secrecy = Secrecy(1) if may_hold_password(page) else OPEN
        self._command(self.opcodes.write_page, bytes([page]) + data, secrecy=secrecy)
