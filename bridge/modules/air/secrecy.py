"""What is harmless in the frames of a Classic or a Type 2 tag, as they go over the air.

No page of a tag is: where its key lies depends on its make, and a read may wrap round to it.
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
    """For a read or a write on a Classic."""
    return COMMAND_AND_ADDRESS if is_trailer(block) else OPEN


def of_ntag_command(frame: bytes) -> Secrecy:
    return _NTAG_COMMANDS.get(frame[0], Secrecy(1))
