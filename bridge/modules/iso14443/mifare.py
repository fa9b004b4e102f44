"""The commands of Classic and Type 2 cards, as they go over the air."""

from bridge.modules.card_secrecy import COMMAND_AND_ADDRESS
from bridge.modules.iso14443.front_end import FrontEnd, Silence, exchange
from bridge.wire.link import Secrecy
from ifd.errors import Refused
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.opcodes import Mifare
from ifd.formats.type2 import NtagCommand

TIMEOUT = 0.006
"""The data sheets allow 5 ms for an answer,"""
WRITE_TIMEOUT = 0.012
"""and 10 ms for one that follows a write."""


def read(front_end: FrontEnd, block: int, secrecy: Secrecy = COMMAND_AND_ADDRESS) -> bytes:
    data = exchange(front_end, bytes([Mifare.READ, block]), TIMEOUT, secrecy)
    if len(data) != BLOCK_SIZE:
        raise Refused(f"{len(data)} bytes are no block")
    return data


def write_block(front_end: FrontEnd, block: int, data: bytes, secrecy: Secrecy) -> None:
    _acknowledged(front_end, bytes([Mifare.WRITE, block]))
    _acknowledged(front_end, data, secrecy.shifted(-2))


def write_page(front_end: FrontEnd, page: int, data: bytes) -> None:
    _acknowledged(front_end, bytes([Mifare.WRITE_PAGE, page]) + data)


def transfer_value(
    front_end: FrontEnd, operation: int, source: int, operand: bytes, target: int
) -> None:
    _acknowledged(front_end, bytes([operation, source]))
    _unanswered(front_end, operand)
    _acknowledged(front_end, bytes([Mifare.TRANSFER, target]))


def select_sector(front_end: FrontEnd, sector: int) -> None:
    _acknowledged(front_end, bytes([NtagCommand.SECTOR_SELECT, 0xFF]))
    _unanswered(front_end, bytes([sector, 0, 0, 0]))
    read(front_end, 0)  # If the second packet was lost, the tag takes this amiss.


def _acknowledged(
    front_end: FrontEnd, frame: bytes, secrecy: Secrecy = COMMAND_AND_ADDRESS
) -> None:
    if exchange(front_end, frame, WRITE_TIMEOUT, secrecy):
        raise Refused("no ACK")


def _unanswered(front_end: FrontEnd, frame: bytes) -> None:
    """An amount or a sector's number, which the card confirms by silence."""
    try:
        exchange(front_end, frame, TIMEOUT, Secrecy(len(frame)))
    except Silence:
        return
    raise Refused("a NAK")
