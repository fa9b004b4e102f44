"""Classic and Type 2 for the modules that give the card's own commands other numbers."""

from typing import ClassVar, NamedTuple

from bridge.modules import card_secrecy
from bridge.modules.framed import FramedDriver
from bridge.wire.link import Secrecy
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.trailer import Key


class Opcodes(NamedTuple):
    authenticate: int
    read: int
    write: int
    write_page: int

    @property
    def harmless(self) -> dict[int, Secrecy]:
        """The block or the page, and before it the type of a key."""
        return dict.fromkeys(self, Secrecy(1)) | {self.authenticate: Secrecy(2)}


class MifareDriver(FramedDriver):
    proves_keys = True
    opcodes: ClassVar[Opcodes]

    def authenticate(self, block: int, key: Key) -> None:
        data = bytes([key.type, block]) + key.secret
        self._command(self.opcodes.authenticate, data)

    def read_block(self, block: int) -> bytes:
        secrecy = card_secrecy.of_block(block).shifted(-1)
        return self._command(self.opcodes.read, bytes([block]), sizes=[BLOCK_SIZE], secrecy=secrecy)

    def write_block(self, block: int, data: bytes) -> None:
        secrecy = card_secrecy.of_block(block).shifted(-1)
        self._command(self.opcodes.write, bytes([block]) + data, secrecy=secrecy)

    def read_pages(self, first: int) -> bytes:
        return self._command(self.opcodes.read, bytes([first]), sizes=[BLOCK_SIZE])

    def write_page(self, page: int, data: bytes) -> None:
        self._command(self.opcodes.write_page, bytes([page]) + data)
