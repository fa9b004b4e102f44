"""Sends MIFARE commands through the modules that offer them under their own command numbers."""

from dataclasses import dataclass

from bridge.modules.air import secrecy
from bridge.wire.link import Link
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.trailer import Key


@dataclass(frozen=True, slots=True)
class RenumberedMifare:
    """Reads and writes MIFARE Classic and Type 2 tags by a module's own commands.

    It serves the modules whose commands take the same parameters as the card's, under other command
    codes. The fields `login`, `read`, `write` and `write_4_bytes` hold the module's codes.
    """

    link: Link
    login: int
    read: int
    write: int
    write_4_bytes: int

    def authenticate(self, block: int, key: Key) -> None:
        data = bytes([key.type, block]) + key.secret
        self.link.ask(self.login, data, secrecy=secrecy.COMMAND_AND_ADDRESS)

    def read_block(self, block: int) -> bytes:
        shown = secrecy.of_block(block).shifted(-1)
        return self.link.ask(self.read, bytes([block]), sizes=[BLOCK_SIZE], secrecy=shown)

    def write_block(self, block: int, data: bytes) -> None:
        shown = secrecy.of_block(block).shifted(-1)
        self.link.ask(self.write, bytes([block]) + data, secrecy=shown)

    def read_pages(self, first: int) -> bytes:
        return self.link.ask(self.read, bytes([first]), sizes=[BLOCK_SIZE], secrecy=secrecy.ADDRESS)

    def write_page(self, page: int, data: bytes) -> None:
        self.link.ask(self.write_4_bytes, bytes([page]) + data, secrecy=secrecy.ADDRESS)
