"""The RS232 eNetPad.

can      Classic, Ultralight and NTAG
cannot   copy a value
"""

from atr.card import Card, Family, kind_of_sak
from bridge.modules.codecs import pn53x
from bridge.modules.codecs.message import FrameError, Reply, Request
from bridge.modules.driver import HAIL_TIMEOUT, Driver, amount_bytes, block_secrecy, page_secrecy
from bridge.modules.link import Secrecy, Splitter
from ifd.errors import ReplyLost
from ifd.mifare.geometry import BLOCK_SIZE
from ifd.mifare.trailer import Key

BAUD, SELECT, AUTHENTICATE, HALT, FIELD_OFF = 0x28, 0xD0, 0xD4, 0xD6, 0xD8
READ, WRITE, READ_VALUE, ADJUST_VALUE, WRITE_PAGE, EXCHANGE = 0xE0, 0xE2, 0xE4, 0xE8, 0xEA, 0xEC
DECREMENT, INCREMENT = 0xC0, 0xC1

_RATES = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1288000)


class ENetPad(Driver):
    title = "eNetPad"
    factory_rates = (9600,)
    header_size = 7
    families = quick_families = (Family.A,)
    proves_keys = True

    def splitter(self) -> Splitter:
        return pn53x.Splitter()

    def encode(self, request: Request) -> bytes:
        payload = bytes([pn53x.TO_MODULE, request.command]) + request.data
        return pn53x.wrap(payload, extended=request.command == EXCHANGE)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        if frame == pn53x.ACK:
            return None
        payload = pn53x.unwrap(frame)
        if len(payload) < 3 or payload[0] != pn53x.TO_HOST:
            raise FrameError("not a reply")
        command, data = payload[1] - 1, payload[4:]
        if command == WRITE and awaited == READ_VALUE:
            command = READ_VALUE  # The manual has it answer E3, against its own rule.
        # The reply to the baud command has a status of one byte, and nothing after it.
        return Reply(command, int.from_bytes(payload[2:4], "little"), data)

    def markers(self) -> tuple[Request, Request]:
        # Setting the rate that it has is the only command that leaves a card alone.
        return Request(BAUD, bytes([_RATES.index(self.link.port.baud)])), Request(READ, b"\0")

    def answers(self) -> bool:
        return self.link.hail(Request(READ, b"\0"), HAIL_TIMEOUT) is not None

    def _switch_field(self, on: bool) -> None:
        if not on:  # Any select turns it on.
            self._try(FIELD_OFF)

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        return self._select()

    def wake(self, card: Card) -> bytes | None:
        # An active card takes the first request as its cue to go idle, and answers the second.
        found = self._select() or self._select()
        return found.uid if found else None

    def _select(self) -> Card | None:
        target = self._try(SELECT)
        if target is None:
            return None
        if len(target) < 8 or len(target) != 4 + target[3]:
            raise ReplyLost("a target of the wrong length")
        return Card(kind_of_sak(target[2]), target[4:], int.from_bytes(target[:2]), target[2])

    def authenticate(self, block: int, key: Key) -> None:
        self._command(AUTHENTICATE, bytes([key.type, block]) + key.secret, secrecy=Secrecy(2))

    def read_block(self, block: int) -> bytes:
        return self._command(READ, bytes([block]), size=BLOCK_SIZE, secrecy=block_secrecy(block))

    def write_block(self, block: int, data: bytes) -> None:
        self._command(WRITE, bytes([block]) + data, secrecy=block_secrecy(block))

    def increment(self, block: int, amount: int) -> None:
        self._command(ADJUST_VALUE, bytes([INCREMENT, block]) + amount_bytes(amount))

    def decrement(self, block: int, amount: int) -> None:
        self._command(ADJUST_VALUE, bytes([DECREMENT, block]) + amount_bytes(amount))

    def read_pages(self, first: int) -> bytes:
        return self._command(READ, bytes([first]), size=BLOCK_SIZE)

    def write_page(self, page: int, data: bytes) -> None:
        self._command(WRITE_PAGE, bytes([page]) + data, secrecy=page_secrecy(page))
