"""Sends the commands of MIFARE Classic and Type 2 tags as raw frames (NXP's data sheets)."""

from bridge.modules.air import secrecy
from bridge.modules.air.frames import FrontEnd, Silence, exchange
from bridge.modules.air.secrecy import COMMAND_AND_ADDRESS
from bridge.wire.trace import Secrecy
from ifd.errors import Refused
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.opcodes import Mifare
from ifd.formats.type2 import NtagCommand
from ifd.formats.value import amount_bytes

TIMEOUT = 0.006
"""The seconds to wait for a card's answer. The data sheets allow it 5 ms."""
WRITE_TIMEOUT = 0.012
"""The seconds to wait for a card's answer to a write. The data sheets allow it 10 ms."""


class MifareOnTheAir:
    """Reads and writes MIFARE Classic and Type 2 tags, through a bare front-end chip.

    It does not authenticate to a Classic, since only the chip has the Crypto1 cipher.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end

    def read_block(self, block: int) -> bytes:
        return self.read_pages(block, secrecy.of_block(block))

    def write_block(self, block: int, data: bytes) -> None:
        self._acknowledged(bytes([Mifare.WRITE, block]))
        self._acknowledged(data, secrecy.of_block(block).shifted(-2))

    def transfer_value(self, operation: int, source: int, amount: int, target: int) -> None:
        self._acknowledged(bytes([operation, source]))
        self._unanswered(amount_bytes(amount))
        self._acknowledged(bytes([Mifare.TRANSFER, target]))

    def read_pages(self, first: int, shown: Secrecy = COMMAND_AND_ADDRESS) -> bytes:
        data = exchange(self._front_end, bytes([Mifare.READ, first]), TIMEOUT, shown)
        if len(data) != BLOCK_SIZE:
            raise Refused(f"{len(data)} bytes are no block")
        return data

    def write_page(self, page: int, data: bytes) -> None:
        self._acknowledged(bytes([Mifare.WRITE_PAGE, page]) + data)

    def ntag_command(self, frame: bytes) -> bytes:
        return exchange(self._front_end, frame, TIMEOUT, secrecy.of_ntag_command(frame))

    def select_sector(self, sector: int) -> None:
        self._acknowledged(bytes([NtagCommand.SECTOR_SELECT, 0xFF]))
        self._unanswered(bytes([sector, 0, 0, 0]))

    def exchange_frame(self, frame: bytes) -> bytes:
        return exchange(self._front_end, frame, WRITE_TIMEOUT)

    def _acknowledged(self, frame: bytes, shown: Secrecy = COMMAND_AND_ADDRESS) -> None:
        if exchange(self._front_end, frame, WRITE_TIMEOUT, shown):
            raise Refused("no ACK")

    def _unanswered(self, frame: bytes) -> None:
        """Send a frame that the card confirms by silence. Raises Refused if the card answers.

        Such a frame holds the amount of a value operation, or the number of an NTAG's sector.
        """
        try:
            exchange(self._front_end, frame, TIMEOUT, Secrecy(len(frame)))
        except Silence:
            return
        raise Refused("a NAK")
