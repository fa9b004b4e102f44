"""Lists the PN532's commands, and frames them for the link (its manual, 6.2.1)."""

from enum import IntEnum
from types import MappingProxyType

from bridge.modules.framing import pn53x
from bridge.wire.link import Framing, Splitter
from bridge.wire.message import FrameError, Reply, Request
from bridge.wire.trace import OPEN, Secrecy


class Command(IntEnum):
    """The PN532's command codes, by their names in its user manual, with their sections."""

    DIAGNOSE = 0x00  # 7.2.1
    GET_FIRMWARE_VERSION = 0x02  # 7.2.2
    GET_GENERAL_STATUS = 0x04  # 7.2.3
    READ_REGISTER = 0x06  # 7.2.4
    WRITE_REGISTER = 0x08  # 7.2.5
    READ_GPIO = 0x0C  # 7.2.6
    WRITE_GPIO = 0x0E  # 7.2.7
    SET_SERIAL_BAUD_RATE = 0x10  # 7.2.8
    SET_PARAMETERS = 0x12  # 7.2.9
    SAM_CONFIGURATION = 0x14  # 7.2.10
    POWER_DOWN = 0x16  # 7.2.11
    RF_CONFIGURATION = 0x32  # 7.3.1
    IN_LIST_PASSIVE_TARGET = 0x4A  # 7.3.5
    IN_PSL = 0x4E  # 7.3.7
    IN_DATA_EXCHANGE = 0x40  # 7.3.8
    IN_COMMUNICATE_THRU = 0x42  # 7.3.9
    IN_DESELECT = 0x44  # 7.3.10
    IN_AUTO_POLL = 0x60  # 7.3.13


TO_THE_CARD = (Command.IN_DATA_EXCHANGE, Command.IN_COMMUNICATE_THRU)
KEEPING_THE_SET_UP = frozenset(
    {Command.GET_FIRMWARE_VERSION, Command.GET_GENERAL_STATUS, Command.READ_REGISTER}
    | {Command.READ_GPIO, Command.WRITE_GPIO, *TO_THE_CARD}
)
"""The commands that leave the driver's configuration of the chip as it is."""
_SYNTAX_ERROR = 0x7F
_REPLY_SIZES: dict[int, int] = {
    Command.GET_FIRMWARE_VERSION: 4,
    Command.IN_DESELECT: 1,
    Command.IN_PSL: 1,
    Command.SET_PARAMETERS: 0,
    Command.SAM_CONFIGURATION: 0,
    Command.RF_CONFIGURATION: 0,
    Command.WRITE_REGISTER: 0,
}
_WITH_SECRETS = {Command.READ_REGISTER, Command.READ_GPIO, Command.WRITE_GPIO, *TO_THE_CARD}
"""The driver's own commands whose data may be secret. All of a program's count as secret."""


class Pn532Framing(Framing):
    """Encodes requests for the PN532, and decodes its replies, ACK frames and error frames."""

    acknowledges = True
    resend_request, abort_request = pn53x.NACK, pn53x.ACK
    reply_sizes = _REPLY_SIZES
    safe_to_log = MappingProxyType(
        {
            **dict.fromkeys(set(Command) - _WITH_SECRETS, OPEN),
            Command.IN_DATA_EXCHANGE: Secrecy(1, 1),  # The target, and the chip's status.
            Command.IN_COMMUNICATE_THRU: Secrecy(0, 1),
        }
    )

    def splitter(self) -> Splitter:
        return pn53x.Splitter(has_postamble=True)

    def encode(self, request: Request) -> bytes:
        return pn53x.wrap(bytes([pn53x.TO_MODULE, request.command]) + request.data)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        if frame == pn53x.ACK:
            return None
        if frame == pn53x.SYNTAX_ERROR:
            return Reply(awaited, _SYNTAX_ERROR)
        payload = pn53x.unwrap(frame)
        if len(payload) < 2 or payload[0] != pn53x.TO_HOST:
            raise FrameError("not a reply")
        return Reply(payload[1] - 1, data=payload[2:])

    def cut(self, frame: bytes, count: int) -> bytes:
        return pn53x.cut(frame, count)

    def encode_reply(self, reply: Reply) -> bytes:
        return pn53x.wrap(bytes([pn53x.TO_HOST, reply.command + 1]) + reply.data)

    def markers(self) -> tuple[Request, Request]:
        return Request(Command.GET_FIRMWARE_VERSION), Request(Command.GET_GENERAL_STATUS)
