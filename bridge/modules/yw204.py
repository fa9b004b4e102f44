"""The YW-204.

can      Classic
cannot   Ultralight and NTAG; report ATQA, SAK or ATS; authenticate as a step of its own
"""

from atr.card import Card, Family, Kind
from bridge.modules.codecs import stx, yw204
from bridge.modules.codecs.message import Reply, Request
from bridge.modules.driver import HAIL_TIMEOUT, Driver, amount_bytes
from bridge.modules.link import Secrecy, Splitter
from ifd.errors import Refused
from ifd.mifare.geometry import BLOCK_SIZE, is_trailer
from ifd.mifare.trailer import Key, KeyType

ANTENNA, MODE, REQUEST = 0x01, 0x05, 0x10
READ, WRITE, COPY_VALUE = 0x11, 0x12, 0x18
VALUE_COMMANDS = (0x16, 0x17)
WAKE_ALL, IDLE_ONLY = b"\x00", b"\x01"


class Yw204(Driver):
    title = "YW-204"
    factory_rates = (19200,)
    header_size = 3
    families = quick_families = (Family.A,)
    proves_keys = False

    _key = Key(KeyType.A, bytes(6))
    _subtract, _add = VALUE_COMMANDS

    def splitter(self) -> Splitter:
        return stx.Splitter()

    def encode(self, request: Request) -> bytes:
        return yw204.encode_request(request)

    def decode(self, frame: bytes, awaited: int) -> Reply:
        return yw204.decode_reply(frame)

    def markers(self) -> tuple[Request, Request]:
        return Request(ANTENNA, b"\x01"), Request(MODE, b"A")

    def answers(self) -> bool:
        reply = self.link.hail(Request(REQUEST, IDLE_ONLY), HAIL_TIMEOUT)
        # A port that echoes gives the request back, which also reads as a reply.
        return reply is not None and reply != Reply(REQUEST, IDLE_ONLY[0])

    def start(self) -> None:
        self._try(MODE, b"A")
        super().start()

    def _switch_field(self, on: bool) -> None:
        self._try(ANTENNA, bytes([on]))

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        uid = self._try(REQUEST, WAKE_ALL)
        if not uid:
            return None
        return Card(Kind.CLASSIC_4K if self._options.classic_4k else Kind.CLASSIC_1K, uid)

    def wake(self, card: Card) -> bytes | None:
        # An active card takes the first request as its cue to go idle, and answers the second.
        return self._try(REQUEST, WAKE_ALL) or self._try(REQUEST, WAKE_ALL)

    def authenticate(self, block: int, key: Key) -> None:
        self._key = key

    def read_block(self, block: int) -> bytes:
        return self._keyed(READ, [block], size=BLOCK_SIZE, secret_reply=is_trailer(block))

    def write_block(self, block: int, data: bytes) -> None:
        self._keyed(WRITE, [block], data)

    def try_decrement(self, block: int, amount: int) -> None:
        # The manual's table has 16 subtract and 17 add; its samples have the opposite.
        try:
            self._keyed(self._subtract, [block], amount_bytes(amount))
        except Refused:
            self._subtract, self._add = self._add, self._subtract
            raise

    def copy_value(self, source: int, target: int) -> None:
        self._keyed(COPY_VALUE, [source, target])

    def _keyed(
        self,
        command: int,
        blocks: list[int],
        data: bytes = b"",
        *,
        size: int = 0,
        secret_reply: bool = False,
    ) -> bytes:
        head = bytes([self._key.type is KeyType.B, *blocks])
        secrecy = Secrecy(len(head), 0 if secret_reply else None)
        return self._command(command, head + self._key.secret + data, size=size, secrecy=secrecy)
