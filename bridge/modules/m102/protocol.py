"""Lists the M102GPC's commands, and frames them for the link."""

from dataclasses import replace
from enum import IntEnum
from types import MappingProxyType

from bridge.modules.framing import stx
from bridge.modules.m102 import codec
from bridge.wire.link import Framing, Splitter
from bridge.wire.message import Reply, Request
from bridge.wire.trace import OPEN, Secrecy


class Command(IntEnum):
    """The M102GPC's command codes, named after the functions in its manual, less the prefix `rf_`.

    The comment beside each code gives its section of the manual.
    """

    INIT_COM = 0x15  # 5.1.1
    INIT_TYPE = 0x3A  # 5.1.2
    ANTENNA_STA = 0x05  # 5.1.3
    LIGHT = 0x6A  # 5.1.4
    GET_MODEL = 0x16  # 5.1.5
    GET_SNR = 0x17  # 5.1.6
    GET_DEVICE_NUMBER = 0x14  # 5.1.8
    BEEP = 0x1D  # 5.1.9
    REQUEST = 0x46  # 5.2.1
    ANTICOLL = 0x47  # 5.2.2
    SELECT = 0x48  # 5.2.3
    M1_AUTHENTICATION2 = 0x4A  # 5.2.4
    M1_READ = 0x4B  # 5.2.5
    M1_READ_SECTOR = 0x22  # 5.2.6
    M1_WRITE = 0x4C  # 5.2.7
    M1_WRITE_SECTOR = 0x2E  # 5.2.8
    M1_INCREMENT = 0x50  # 5.2.10
    M1_DECREMENT = 0x4F  # 5.2.11
    M1_RESTORE = 0x51  # 5.2.13
    M1_TRANSFER = 0x52  # 5.2.14
    HALT = 0x29  # 5.2.15
    UL_SELECT = 0x33  # 5.3.2
    UL_WRITE = 0x35  # 5.3.4
    TYPEA_RST = 0x53  # 5.4.1
    COS_COMMAND = 0x54  # 5.4.2
    CL_DESELECT = 0x6B  # 5.4.4
    NTAG_FAST_READ = 0x88  # 5.5.5
    NTAG_GET_VERSION = 0x87  # 5.5.6
    NTAG_PASSWORD_AUTH = 0x8A  # 5.5.7
    NTAG_READ_CNT = 0x89  # 5.5.8
    NTAG_READ_SIGNATURE = 0x8B  # 5.5.9
    NFC_SELECT_SECTOR = 0x86  # 5.5.10
    SAM_RST_2 = 0x19  # 5.6.1
    SAM_COS_2 = 0x1A  # 5.6.2
    INIT_SAM = 0x36  # 5.6.3; this and the next two are older firmware's
    SAM_RST = 0x37  # 5.6.4
    SAM_COS = 0x38  # 5.6.5


WAKE_ALL, IDLE_ONLY = b"\x52", b"\x26"
BAUD_CODES = {9600: 1, 14400: 2, 19200: 3, 28800: 4, 38400: 5, 57600: 6, 115200: 7}
ACTIVATING = frozenset(
    {Command.ANTENNA_STA, Command.INIT_TYPE, Command.REQUEST, Command.ANTICOLL, Command.SELECT}
    | {Command.UL_SELECT, Command.HALT, Command.TYPEA_RST, Command.CL_DESELECT}
)
"""The commands after which another card may be active, or none."""
_WITHOUT_SECRETS = ACTIVATING.union(
    {Command.INIT_COM, Command.GET_MODEL, Command.GET_DEVICE_NUMBER, Command.GET_SNR},
    {Command.LIGHT, Command.BEEP, Command.SAM_RST_2, Command.INIT_SAM, Command.SAM_RST},
    {Command.M1_INCREMENT, Command.M1_DECREMENT, Command.M1_RESTORE, Command.M1_TRANSFER},
    {Command.NFC_SELECT_SECTOR, Command.NTAG_GET_VERSION},
)


class M102Framing(Framing):
    """Encodes requests for the M102GPC at one address, and decodes that module's replies."""

    safe_to_log = MappingProxyType(
        {
            **dict.fromkeys(_WITHOUT_SECRETS, OPEN),
            Command.M1_READ: Secrecy(1),
            Command.NTAG_FAST_READ: Secrecy(2),
        }
    )

    def __init__(self, address: int) -> None:
        self.length_size = 1
        self._address = address

    def splitter(self) -> Splitter:
        return stx.Splitter()

    def encode(self, request: Request) -> bytes:
        return codec.encode_request(request, self._address, self.length_size)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        sender, reply = codec.decode_reply(frame, self.length_size)
        if awaited == Command.SAM_RST_2 and reply.command == Command.SAM_COS_2 and reply.status:
            # The manual gives a failed SAM reset the code of the SAM's APDU command (5.6.1).
            reply = replace(reply, command=awaited)
        is_ours = not self._address or sender in (self._address, codec.ANY_MODULE, codec.BROADCAST)
        return reply if is_ours else None

    def cut(self, frame: bytes, count: int) -> bytes:
        return stx.cut(frame, count)

    def encode_reply(self, reply: Reply) -> bytes:
        return codec.encode_reply(reply, self._address, self.length_size)

    def markers(self) -> tuple[Request, Request]:
        return Request(Command.GET_MODEL), Request(Command.GET_DEVICE_NUMBER)
