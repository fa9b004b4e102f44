"""Says which bytes of the frames for a MIFARE Classic or a Type 2 tag are safe to log.

No page of a Type 2 tag is safe: where its key lies depends on its make, and a read may wrap round
to the key.
"""

from bridge.wire.trace import OPEN, Secrecy
from ifd.formats.geometry import is_trailer
from ifd.formats.type2 import NtagCommand

ADDRESS, COMMAND_AND_ADDRESS = Secrecy(1), Secrecy(2)

_NTAG_COMMANDS: dict[int, Secrecy] = {
    NtagCommand.GET_VERSION: OPEN,
    NtagCommand.READ_CNT: COMMAND_AND_ADDRESS,
    NtagCommand.READ_SIG: COMMAND_AND_ADDRESS,
    NtagCommand.FAST_READ: Secrecy(3),
}


def of_block(block: int) -> Secrecy:
    """Return how much of a read or a write of a MIFARE Classic block is safe to log.

    The data of a sector trailer is hidden, because it holds the keys.
    """
    return COMMAND_AND_ADDRESS if is_trailer(block) else OPEN


def of_ntag_command(frame: bytes) -> Secrecy:
    """Return how many bytes of an NTAG command and of its answer are safe to log."""
    return _NTAG_COMMANDS.get(frame[0], Secrecy(1))
