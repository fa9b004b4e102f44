"""Lists the eNetPad's commands, and frames them for the link (its manual, 7.1)."""

from enum import IntEnum
from types import MappingProxyType

from atr.card import Family
from bridge.modules.framing import pn53x
from bridge.wire.link import Framing, Splitter
from bridge.wire.message import FrameError, Reply, Request
from bridge.wire.port import Port
from bridge.wire.trace import OPEN, Secrecy


class Command(IntEnum):
    """The eNetPad's command codes, by their names in its manual, with their sections."""

    SELECT_SINGLE_TAG = 0xD0  # 7.2.1
    SELECT_WITH_POLLING = 0xD2  # 7.2.2
    AUTHENTICATION = 0xD4  # 7.2.3
    HALT = 0xD6  # 7.2.4
    RF_OFF = 0xD8  # 7.2.5
    READ_BLOCK = 0xE0  # 7.2.6
    WRITE_BLOCK = 0xE2  # 7.2.7
    READ_VALUE = 0xE4  # 7.2.8
    ADJUST_VALUE = 0xE8  # 7.2.10
    WRITE_4BYTE_BLOCK = 0xEA  # 7.2.11
    FELICA_POLLING = 0xDA  # 7.3.1
    TYPE_B_POLLING = 0xDC  # 7.3.2
    TCL_POLLING = 0xDE  # 7.3.3
    DATA_EXCHANGE = 0xEC  # 7.3.4
    SET_BAUD_RATE = 0x28  # 7.5


POLLING = {
    Family.A: Command.TCL_POLLING,
    Family.B: Command.TYPE_B_POLLING,
    Family.FELICA: Command.FELICA_POLLING,
}
ACTIVATING = frozenset(POLLING.values()).union(
    {Command.SELECT_SINGLE_TAG, Command.SELECT_WITH_POLLING, Command.HALT, Command.RF_OFF}
)
"""The commands after which another card may be active, or none."""
AUTHENTICATION_FAILED = 33
"""The eNetPad's result code for a wrong key (its manual, 7.4)."""
_NO_SUCH_RATE = 0xFF


class ENetPadFraming(Framing):
    """Encodes requests for the eNetPad and decodes its replies, which use PN53x frames."""

    status_size = 2
    longest_card_wait = 0.6  # Ten times a PN53x's wait after power-up is 512 ms.
    safe_to_log = MappingProxyType(
        {
            **dict.fromkeys((Command.SET_BAUD_RATE, Command.ADJUST_VALUE, *ACTIVATING), OPEN),
            Command.READ_BLOCK: Secrecy(1),
            Command.DATA_EXCHANGE: Secrecy(2, 1),  # The flag and the target; the chip's status.
        }
    )

    def __init__(self, port: Port) -> None:
        self._port = port

    def splitter(self) -> Splitter:
        return pn53x.Splitter(has_postamble=True)

    def encode(self, request: Request) -> bytes:
        payload = bytes([pn53x.TO_MODULE, request.command]) + request.data
        return pn53x.wrap(payload, extended=request.command == Command.DATA_EXCHANGE)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        if frame == pn53x.ACK:
            # The manual shows no ACK frames, but the chip inside may send them.
            self.acknowledges = True
            return None
        payload = pn53x.unwrap(frame)
        if len(payload) < 3 or payload[0] != pn53x.TO_HOST:
            raise FrameError("not a reply")
        command, data = payload[1] - 1, payload[4:]
        if command == Command.WRITE_BLOCK and awaited == Command.READ_VALUE:
            command = awaited  # The manual gives READ_VALUE the reply E3, against its own rule.
        # The reply to the baud command has a status of one byte, and nothing after it.
        return Reply(command, int.from_bytes(payload[2:4], "little"), data)

    def cut(self, frame: bytes, count: int) -> bytes:
        return pn53x.cut(frame, count)

    def encode_reply(self, reply: Reply) -> bytes:
        head = bytes([pn53x.TO_HOST, reply.command + 1]) + reply.status.to_bytes(2, "little")
        return pn53x.wrap(head + reply.data, extended=reply.command == Command.DATA_EXCHANGE)

    def markers(self) -> tuple[Request, Request]:
        # Setting the present baud rate is the only command that leaves a card alone.
        rate = self._port.baud if self._port.sets_baud else 0
        code = pn53x.BAUD_CODES.get(rate, _NO_SUCH_RATE)
        return Request(Command.SET_BAUD_RATE, bytes([code])), Request(Command.READ_BLOCK, b"\0")
