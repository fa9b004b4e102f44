"""The M102GPC.

can      Classic, Ultralight and NTAG
cannot   anything but type A
"""

from atr.card import Card, Family, Kind, kind_of_sak
from bridge.modules.codecs import m102, stx
from bridge.modules.codecs.message import Reply, Request
from bridge.modules.driver import HAIL_TIMEOUT, Driver, amount_bytes, block_secrecy, page_secrecy
from bridge.modules.link import Secrecy, Splitter
from ifd.mifare.geometry import BLOCK_SIZE
from ifd.mifare.trailer import Key

ANTENNA, MODE, MODEL, GET_ADDRESS = 0x05, 0x3A, 0x16, 0x14
REQUEST, ANTICOLLISION, SELECT, SELECT_TYPE_2 = 0x46, 0x47, 0x48, 0x33
AUTHENTICATE, READ, WRITE, WRITE_PAGE = 0x4A, 0x4B, 0x4C, 0x35
INCREMENT, DECREMENT, RESTORE, TRANSFER = 0x50, 0x4F, 0x51, 0x52
WAKE_ALL = b"\x52"

_ATQA_TYPE_2 = 0x0044
_ATQA_CLASSIC_4K = (0x0002, 0x0042)


class M102(Driver):
    title = "M102GPC"
    factory_rates = (19200, 115200)
    header_size = 5
    families = quick_families = (Family.A,)
    proves_keys = True

    _length_size = 1

    def splitter(self) -> Splitter:
        return stx.Splitter()

    def encode(self, request: Request) -> bytes:
        return m102.encode_request(request, self._options.address, self._length_size)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        sender, reply = m102.decode_reply(frame, self._length_size)
        own = self._options.address
        return reply if not own or sender in (own, m102.ANY_MODULE, m102.BROADCAST) else None

    def markers(self) -> tuple[Request, Request]:
        return Request(MODEL), Request(GET_ADDRESS)

    def answers(self) -> bool:
        reply = self.link.hail(Request(MODEL), HAIL_TIMEOUT)
        return reply is not None

    def start(self) -> None:
        self.set_field(False)
        self._try(MODE, b"A")
        self.set_field(True)

    def _switch_field(self, on: bool) -> None:
        self._try(ANTENNA, bytes([on]))

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        answer = self._try(REQUEST, WAKE_ALL)
        if answer is None:
            return None
        atqa = int.from_bytes(answer, "little")
        # A Classic with a seven-byte UID has the ATQA of an Ultralight, so select decides.
        uid, sak = self._select()
        if atqa == _ATQA_TYPE_2 and not (uid and sak & 0x28):
            uid = self._try(SELECT_TYPE_2) if self._request() else None
            return Card(Kind.TYPE_2, uid, atqa, 0x00) if uid else None
        if atqa in _ATQA_CLASSIC_4K and sak == 0x20:
            # Select answers a capacity code, not the SAK: 20 is a Classic 4K here.
            sak = 0x18
        return Card(kind_of_sak(sak), uid, atqa, sak) if uid else None

    def wake(self, card: Card) -> bytes | None:
        if not self._request():
            return None
        return self._try(SELECT_TYPE_2) if card.kind is Kind.TYPE_2 else self._select()[0]

    def _request(self) -> bool:
        # An active card takes the first request as its cue to go idle, and answers the second.
        return any(self._try(REQUEST, WAKE_ALL) for _ in range(2))

    def _select(self) -> tuple[bytes | None, int]:
        uid = self._try(ANTICOLLISION, b"\x04")
        capacity = self._try(SELECT, uid) if uid else None
        return (uid, capacity[0]) if capacity else (None, 0)

    def authenticate(self, block: int, key: Key) -> None:
        self._command(AUTHENTICATE, bytes([key.type, block]) + key.secret, secrecy=Secrecy(2))

    def read_block(self, block: int) -> bytes:
        return self._command(READ, bytes([block]), size=BLOCK_SIZE, secrecy=block_secrecy(block))

    def write_block(self, block: int, data: bytes) -> None:
        self._command(WRITE, bytes([block]) + data, secrecy=block_secrecy(block))

    def increment(self, block: int, amount: int) -> None:
        self._command(INCREMENT, bytes([block]) + amount_bytes(amount))

    def decrement(self, block: int, amount: int) -> None:
        self._command(DECREMENT, bytes([block]) + amount_bytes(amount))

    def copy_value(self, source: int, target: int) -> None:
        self._command(RESTORE, bytes([source]))
        self._command(TRANSFER, bytes([target]))

    def read_pages(self, first: int) -> bytes:
        return self._command(READ, bytes([first]), size=BLOCK_SIZE)

    def write_page(self, page: int, data: bytes) -> None:
        self._command(WRITE_PAGE, bytes([page]) + data, secrecy=page_secrecy(page))
