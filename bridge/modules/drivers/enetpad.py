"""The RS232 eNetPad.

can      Classic, Ultralight and NTAG, ISO 14443-4 A and B, FeliCa
cannot   copy a value; poll type B or FeliCa in less than a second
"""

from contextlib import suppress
from types import MappingProxyType

from atr.card import Card, Family
from bridge.modules import card_secrecy, targets
from bridge.modules.codecs import pn53x
from bridge.modules.driver import PROBE_TIMEOUT, amount_bytes
from bridge.modules.mifare_commands import MifareDriver, Opcodes
from bridge.wire.link import MEMORY_TIMEOUT, OPEN, SECRET, Secrecy, Splitter
from bridge.wire.message import FrameError, Reply, Request
from ifd.errors import Refused
from ifd.formats.opcodes import Mifare
from ifd.formats.type2 import NtagCommand

BAUD, SELECT, WAIT_FOR_A, HALT, FIELD_OFF = 0x28, 0xD0, 0xD2, 0xD6, 0xD8
READ, WRITE, READ_VALUE, ADJUST_VALUE, EXCHANGE = 0xE0, 0xE2, 0xE4, 0xE8, 0xEC

_NO_SUCH_RATE = 0xFF
_WAIT_FOR = {Family.A: 0xDE, Family.B: 0xDC, Family.FELICA: 0xDA}
_SHORTEST_WAIT = 1
"""Seconds. 0 would mean 15."""


class ENetPad(MifareDriver):
    title = "eNetPad"
    factory_rates = (9600,)
    baud_command = BAUD
    baud_codes = pn53x.BAUD_CODES
    raised_rates = (115200,)
    status_size = 2
    families = tuple(_WAIT_FOR)
    quick_families = (Family.A,)
    activating_commands = frozenset({SELECT, WAIT_FOR_A, HALT, FIELD_OFF, *_WAIT_FOR.values()})
    opcodes = Opcodes(authenticate=0xD4, read=READ, write=WRITE, write_page=0xEA)
    harmless = MappingProxyType(
        dict.fromkeys((BAUD, ADJUST_VALUE, *activating_commands), OPEN)
        | {EXCHANGE: Secrecy(2, 1)}  # The flag and the target, and the chip's status.
        | opcodes.harmless
    )
    max_apdu = 261
    trials = (3, 10)  # Each takes a second, and has many tries of its own.

    def splitter(self) -> Splitter:
        return pn53x.Splitter(has_postamble=True)

    def encode(self, request: Request) -> bytes:
        payload = bytes([pn53x.TO_MODULE, request.command]) + request.data
        return pn53x.wrap(payload, extended=request.command == EXCHANGE)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        if frame == pn53x.ACK:
            self.acknowledges = True
            return None
        payload = pn53x.unwrap(frame)
        if len(payload) < 3 or payload[0] != pn53x.TO_HOST:
            raise FrameError("not a reply")
        command, data = payload[1] - 1, payload[4:]
        if command == WRITE and awaited == READ_VALUE:
            command = READ_VALUE  # The manual has it answer E3, against its own rule.
        # The reply to the baud command has a status of one byte, and nothing after it.
        return Reply(command, int.from_bytes(payload[2:4], "little"), data)

    def cut(self, frame: bytes, count: int) -> bytes:
        return pn53x.cut(frame, count)

    def encode_reply(self, reply: Reply) -> bytes:
        head = bytes([pn53x.TO_HOST, reply.command + 1]) + reply.status.to_bytes(2, "little")
        return pn53x.wrap(head + reply.data, extended=reply.command == EXCHANGE)

    def markers(self) -> tuple[Request, Request]:
        # Setting the rate that it has is the only command that leaves a card alone.
        port = self.link.port
        code = self.baud_codes.get(port.baud, _NO_SUCH_RATE) if port.sets_baud else _NO_SUCH_RATE
        return Request(BAUD, bytes([code])), Request(READ, b"\0")

    def answers(self) -> bool:
        return self.link.probe(Request(READ, b"\0"), PROBE_TIMEOUT) is not None

    def _switch_field(self, on: bool) -> None:
        if not on:  # Any select turns it on.
            self._try(FIELD_OFF)

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        return targets.type_a(self._try(SELECT) or b"")

    def _halt(self) -> None:
        self._try(HALT)

    def _request_ats(self, card: Card) -> bytes | None:
        # The command polls by itself. A select before it sends this card to idle, so that it
        # answers that poll's first request, as no card that the select has woken does.
        self._try(SELECT)
        found = self._wait_for(Family.A)
        if found and found.uid == card.uid:
            return found.ats
        self._cycle_field()  # Another card may have taken RATS.
        return None

    def _poll_other(self, family: Family, wanted: Card | None) -> Card | None:
        return self._wait_for(family)

    def _tries_for(self, card: Card) -> int:
        return super()._tries_for(card) if card.family is Family.A else 1

    def _wait_for(self, family: Family) -> Card | None:
        """Blocks for its whole second if nobody is there."""
        timeout = _SHORTEST_WAIT + MEMORY_TIMEOUT
        listing = self._try(_WAIT_FOR[family], bytes([_SHORTEST_WAIT]), timeout)
        return targets.first_listed(family, listing or b"")

    def increment(self, block: int, amount: int) -> None:
        self._command(ADJUST_VALUE, bytes([Mifare.INCREMENT, block]) + amount_bytes(amount))

    def decrement(self, block: int, amount: int) -> None:
        self._command(ADJUST_VALUE, bytes([Mifare.DECREMENT, block]) + amount_bytes(amount))

    def ntag_command(self, frame: bytes) -> bytes:
        return self._exchange(frame, card_secrecy.of_ntag_command(frame))

    def select_sector(self, sector: int) -> None:
        self._exchange(bytes([NtagCommand.SECTOR_SELECT, 0xFF]), Secrecy(2))
        with suppress(Refused):  # The tag confirms by silence.
            self._exchange(bytes([sector, 0, 0, 0]), Secrecy(4))
        self.read_pages(0)  # If it refused the sector, it is idle and refuses this too.

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        return self._exchange(apdu, timeout=timeout)

    def exchange_frame(self, frame: bytes) -> bytes:
        return self._exchange(frame)

    def exchange_felica(self, frame: bytes) -> bytes:
        return self._exchange(frame)

    def _exchange(
        self, frame: bytes, secrecy: Secrecy = SECRET, timeout: float = MEMORY_TIMEOUT
    ) -> bytes:
        reader_chains, target = 0x00, 0x01
        data = bytes([reader_chains, target]) + frame
        reply = self._command(EXCHANGE, data, secrecy=secrecy.shifted(2, 1), timeout=timeout)
        if reply[:1] != b"\0":
            raise Refused(f"the chip's status is {reply[:1].hex()}")
        return reply[1:]
