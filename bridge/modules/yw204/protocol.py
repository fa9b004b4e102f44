"""Lists the YW-204's commands, and frames them for the link (its manual, 5.1 and 5.2)."""

from enum import IntEnum
from types import MappingProxyType

from bridge.modules.framing import stx
from bridge.modules.yw204 import codec
from bridge.wire.link import Framing, Splitter
from bridge.wire.message import Reply, Request
from bridge.wire.polled import WholeFrames
from bridge.wire.trace import OPEN, Secrecy


class Command(IntEnum):
    """The YW-204's command codes, named after chapter 6 of its manual."""

    ANTENNA_SETTING = 0x01
    POWER_SAVING = 0x02
    READ_EEPROM = 0x03
    WORK_MODE = 0x05
    REQUEST_CARD = 0x10
    READ_BLOCK = 0x11
    WRITE_BLOCK = 0x12
    READ_SECTOR = 0x13
    DECREASE_PURSE = 0x16  # The samples in chapter 7 have these two the other way round.
    INCREASE_PURSE = 0x17
    BACKUP_PURSE = 0x18
    HALT = 0x19
    TYPE_A_RESET = 0x1B
    COS_COMMAND = 0x1C
    TYPE_B_RESET = 0x1D
    TYPE_B_SLEEP = 0x1E
    SR512_SELECT = 0x23
    SR512_GET_UID = 0x24
    SR512_TO_INVENTORY = 0x25
    SR512_READ_BLOCK = 0x26
    SR512_WRITE_BLOCK = 0x27
    SR512_COMPLETION = 0x28
    # ISO 15693
    INVENTORY = 0x50
    STAY_QUIET = 0x51
    SELECT = 0x52
    RESET_TO_READY = 0x53
    READ_MULTIPLE_BLOCKS = 0x54
    WRITE_SINGLE_BLOCK = 0x55
    LOCK_BLOCK = 0x56
    WRITE_AFI = 0x57
    LOCK_AFI = 0x58
    WRITE_DSFID = 0x59
    LOCK_DSFID = 0x5A
    GET_SYSTEM_INFORMATION = 0x5B
    GET_SECURITY_STATUS = 0x5C


WAKE_ALL, IDLE_ONLY = b"\x00", b"\x01"
ACTIVATING = frozenset(
    {Command.ANTENNA_SETTING, Command.POWER_SAVING, Command.WORK_MODE, Command.REQUEST_CARD}
    | {Command.HALT, Command.TYPE_A_RESET, Command.TYPE_B_RESET, Command.TYPE_B_SLEEP}
    | {Command.SR512_SELECT, Command.SR512_TO_INVENTORY, Command.SR512_COMPLETION}
)
"""The commands after which another card may be active, or none."""
_ISO_15693 = (each for each in Command if each >= Command.INVENTORY)


class Yw204Framing(Framing):
    """Encodes requests for the YW-204 and decodes its replies, on the UART or on I2C.

    On I2C the frames are `bare`: they have no delimiters and no escapes.
    """

    reply_sizes = MappingProxyType(
        {
            **dict.fromkeys((Command.ANTENNA_SETTING, Command.WORK_MODE, Command.HALT), 0),
            **dict.fromkeys((Command.SR512_TO_INVENTORY, Command.SR512_WRITE_BLOCK), 0),
            **dict.fromkeys((Command.REQUEST_CARD, Command.READ_EEPROM), 16),
            **dict.fromkeys((Command.TYPE_B_RESET, Command.SR512_SELECT), 16),
            **dict.fromkeys((Command.TYPE_A_RESET, Command.RESET_TO_READY), 32),
        }
    )
    safe_to_log = MappingProxyType(
        {
            **dict.fromkeys((*ACTIVATING, *_ISO_15693, Command.SR512_GET_UID), OPEN),
            **dict.fromkeys((Command.SR512_READ_BLOCK, Command.SR512_WRITE_BLOCK), Secrecy(1)),
            Command.READ_EEPROM: Secrecy(3),
            Command.WRITE_SINGLE_BLOCK: Secrecy(10),  # The flags, the UID and the block.
            # The flags, the UID, the block and the count.
            Command.READ_MULTIPLE_BLOCKS: Secrecy(11),
        }
    )

    def __init__(self, bare: bool) -> None:
        self._bare = bare
        self._marker_size = 0

    def splitter(self) -> Splitter:
        return WholeFrames() if self._bare else stx.Splitter()

    def encode(self, request: Request) -> bytes:
        return codec.encode_request(request, self._bare)

    def decode(self, frame: bytes, awaited: int) -> Reply:
        return codec.decode_reply(frame, self._bare)

    def cut(self, frame: bytes, count: int) -> bytes:
        return frame[: -count - 1] if self._bare else stx.cut(frame, count)

    def encode_reply(self, reply: Reply) -> bytes:
        frame = codec.encode_reply(reply)
        return stx.unwrap(frame) if self._bare else frame

    def markers(self) -> tuple[Request, Request]:
        # Where replies repeat, only their length tells one marker's from the last one's.
        self._marker_size = self._marker_size % 15 + 1 if self.repeats_replies else 1
        read = Request(Command.READ_EEPROM, bytes([0, 0, self._marker_size]))
        return read, Request(Command.ANTENNA_SETTING, b"\x01")
