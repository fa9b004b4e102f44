"""The M102GPC.

can      Classic, Ultralight and NTAG, ISO 14443-4 A, a SAM, two LEDs and a buzzer
cannot   anything but type A
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from types import MappingProxyType

from atr.card import SAK_ISO_DEP, UID_SIZES, Card, Family, Kind, kind_of_sak
from atr.contact import trimmed
from bridge.modules.codecs import m102, stx
from bridge.modules.driver import PROBE_TIMEOUT, amount_bytes
from bridge.modules.mifare_commands import MifareDriver, Opcodes
from bridge.wire.link import MEMORY_TIMEOUT, OPEN, Secrecy, Splitter
from bridge.wire.message import Reply, Request
from ifd.formats.geometry import BLOCK_SIZE, sector_of, trailer_of
from ifd.formats.type2 import NtagCommand

ANTENNA, MODE, MODEL, GET_ADDRESS, LED, BEEP = 0x05, 0x3A, 0x16, 0x14, 0x6A, 0x1D
REQUEST, ANTICOLLISION, SELECT, SELECT_TYPE_2, HALT = 0x46, 0x47, 0x48, 0x33, 0x29
INCREMENT, DECREMENT, RESTORE, TRANSFER, SELECT_SECTOR = 0x50, 0x4F, 0x51, 0x52, 0x86
ACTIVATE_ISO_DEP, APDU, DESELECT = 0x53, 0x54, 0x6B
SAM_RESET, SAM_APDU, OLD_SAM_BAUD, OLD_SAM_RESET, OLD_SAM_APDU = 0x19, 0x1A, 0x36, 0x37, 0x38
SERIAL_NUMBER, READ_RUN, WRITE_RUN = 0x17, 0x22, 0x2E
WAKE_ALL, IDLE_ONLY = b"\x52", b"\x26"

_BAUD_CODES = {9600: 1, 14400: 2, 19200: 3, 28800: 4, 38400: 5, 57600: 6, 115200: 7}
_RUN = 3
_ATQA_4K_BIT, _CAPACITY_4K, _SAK_4K = 0x0002, 0x20, 0x18
_VERSION_TRIES = 3
_SAM_RATE_CODES = (b"\x00", b"\x01", b"\x02")
_SAM_RESET_TIMEOUT = 2.0
_SAM_ATR_SIZES = range(35)
# The module's command, and whether it takes the tag command's parameters.
_NTAG_COMMANDS: dict[int, tuple[int, bool]] = {
    NtagCommand.GET_VERSION: (0x87, False),
    NtagCommand.FAST_READ: (0x88, True),
    NtagCommand.READ_CNT: (0x89, False),
    NtagCommand.PWD_AUTH: (0x8A, True),
    NtagCommand.READ_SIG: (0x8B, False),
}


class M102(MifareDriver):
    title = "M102GPC"
    factory_rates = (19200, 115200)
    baud_command = 0x15
    baud_codes = _BAUD_CODES
    raised_rates = (115200,)
    antenna_is_a_setting = True
    families = quick_families = (Family.A,)
    activating_commands = frozenset(
        {ANTENNA, MODE, REQUEST, ANTICOLLISION, SELECT, SELECT_TYPE_2, HALT}
        | {ACTIVATE_ISO_DEP, DESELECT}
    )
    opcodes = Opcodes(authenticate=0x4A, read=0x4B, write=0x4C, write_page=0x35)
    harmless = MappingProxyType(
        dict.fromkeys((*activating_commands, baud_command, MODEL, GET_ADDRESS), OPEN)
        | dict.fromkeys((SERIAL_NUMBER, LED, BEEP, SAM_RESET, OLD_SAM_BAUD, OLD_SAM_RESET), OPEN)
        | dict.fromkeys((INCREMENT, DECREMENT, RESTORE, TRANSFER, SELECT_SECTOR), OPEN)
        | {_NTAG_COMMANDS[NtagCommand.GET_VERSION][0]: OPEN}
        | {_NTAG_COMMANDS[NtagCommand.FAST_READ][0]: Secrecy(2)}
        | opcodes.harmless
    )

    _length_size = 1
    _old_sam_commands = False

    def splitter(self) -> Splitter:
        return stx.Splitter()

    def encode(self, request: Request) -> bytes:
        return m102.encode_request(request, self._options.address, self._length_size)

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        sender, reply = m102.decode_reply(frame, self._length_size)
        own = self._options.address
        return reply if not own or sender in (own, m102.ANY_MODULE, m102.BROADCAST) else None

    def cut(self, frame: bytes, count: int) -> bytes:
        return stx.cut(frame, count)

    def encode_reply(self, reply: Reply) -> bytes:
        return m102.encode_reply(reply, self._options.address, self._length_size)

    def markers(self) -> tuple[Request, Request]:
        return Request(MODEL), Request(GET_ADDRESS)

    def answers(self) -> bool:
        # Each firmware takes the other's length for a damaged frame.
        for size in (1, 2):
            self._length_size = size
            if self.link.probe(Request(MODEL), PROBE_TIMEOUT):
                return True
        return False

    def serial_number(self) -> str:
        return (self._try(SERIAL_NUMBER) or b"").hex().upper() or super().serial_number()

    def _switch_field(self, on: bool) -> None:
        if on:
            self._try(MODE, b"A")
        self._try(ANTENNA, bytes([on]))

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        atqa = self._request(wake)
        if atqa is None:
            return None
        # Which of the two ways a card takes shows only by trying, and a failure sends it to idle.
        first, second = self._select_short, self._select_long
        if wanted and wanted.sak in (None, 0x00) and len(wanted.uid) == 7:
            first, second = second, first
        found = first(atqa) or self._select_again(second, wake)
        # The capacity code is not always the SAK, so it cannot tell one card from another.
        return replace(found, sak=None) if found and wanted else found

    def _select_again(self, way: Callable[[int], Card | None], wake: bool) -> Card | None:
        # A card that is still ready takes the first request as its cue to go idle.
        atqa = self._request(wake)
        atqa = self._request(wake) if atqa is None else atqa
        return None if atqa is None else way(atqa)

    def _select_short(self, atqa: int) -> Card | None:
        uid = self._try(ANTICOLLISION, b"\x04", sizes=UID_SIZES)
        capacity = self._try(SELECT, uid, sizes=[1]) if uid else None
        if not (uid and capacity):
            return None
        return Card(kind_of_sak(capacity[0]), uid, atqa, capacity[0])

    def _select_long(self, atqa: int) -> Card | None:
        """Meant for Type 2 tags, but it is the cascade for any seven-byte UID. It gives no SAK."""
        uid = self._try(SELECT_TYPE_2, sizes=UID_SIZES)
        return Card(Kind.OTHER_A, uid, atqa) if uid else None

    def _request(self, wake: bool) -> int | None:
        answer = self._try(REQUEST, WAKE_ALL if wake else IDLE_ONLY, sizes=[2])
        return None if answer is None else int.from_bytes(answer, "little")

    def _identify(self, card: Card, prefer_iso_dep: bool) -> Card | None:
        if card.sak is None:
            return self._identify_without_sak(card, prefer_iso_dep)
        found = super()._identify(card, prefer_iso_dep)
        # Select answers a capacity code, not the SAK: 20 without RATS is a Classic 4K here.
        if found and found.kind is Kind.OTHER_A and found.sak == _CAPACITY_4K:
            return replace(found, kind=Kind.CLASSIC_4K, sak=_SAK_4K)
        return found

    def _identify_without_sak(self, card: Card, prefer_iso_dep: bool) -> Card | None:
        def as_type_2(command: int, data: bytes, seen: Card) -> Card | None:
            answered = self._try(command, data)
            return replace(seen, kind=Kind.TYPE_2, sak=0x00) if answered else None

        def as_smart_card(seen: Card) -> Card | None:
            found = self._as_smart_card(seen)
            return found and replace(found, sak=SAK_ISO_DEP)

        # A read comes only after the version has failed, since it raises an NTAG's counter.
        by_version = partial(as_type_2, _NTAG_COMMANDS[NtagCommand.GET_VERSION][0], b"")
        by_reading = partial(as_type_2, self.opcodes.read, b"\0")
        found = self._examine(card, [*[by_version] * _VERSION_TRIES, by_reading, as_smart_card])
        if found is None or found.sak is not None:
            return found
        is_4k = (card.atqa or 0) & _ATQA_4K_BIT
        return replace(found, kind=Kind.CLASSIC_4K if is_4k else Kind.CLASSIC_1K)

    def _halt(self) -> None:
        self._try(HALT)

    def _request_ats(self, card: Card) -> bytes | None:
        # The command begins with a request of its own. One more before it sends this card to idle
        # and wakes the others, so that at the second only this one answers.
        self._request(wake=True)
        found = self._try(ACTIVATE_ISO_DEP, WAKE_ALL) or b""
        # The reply does not say where the UID ends and the ATS begins.
        if found.startswith(card.uid):
            return found[len(card.uid) :]
        if self._deselect():  # Some card took RATS after all.
            self._cycle_field()
        return None

    def _deselect(self) -> bool:
        return self._try(DESELECT) is not None  # The manual promises it for type B only.

    def read_run(self, first: int) -> bytes | None:
        if first + _RUN > trailer_of(first):
            return None
        return self._command(READ_RUN, bytes([first]), sizes=[_RUN * BLOCK_SIZE], secrecy=OPEN)

    def can_write_run(self, first: int, count: int) -> bool:
        return count == _RUN and first == sector_of(first)[0] != 0

    def write_run(self, first: int, data: bytes) -> None:
        self._command(WRITE_RUN, bytes([first]) + data, secrecy=OPEN)

    def increment(self, block: int, amount: int) -> None:
        self._command(INCREMENT, bytes([block]) + amount_bytes(amount))

    def decrement(self, block: int, amount: int) -> None:
        self._command(DECREMENT, bytes([block]) + amount_bytes(amount))

    def copy_value(self, source: int, target: int) -> None:
        self._command(RESTORE, bytes([source]))
        self._command(TRANSFER, bytes([target]))

    def ntag_command(self, frame: bytes) -> bytes:
        command, has_parameters = _NTAG_COMMANDS[frame[0]]
        return self._command(command, frame[1:] if has_parameters else b"")

    def select_sector(self, sector: int) -> None:
        self._command(SELECT_SECTOR, bytes([sector]))

    @property
    def max_apdu(self) -> int:
        return m102.max_data(self._length_size)

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        return self._command(APDU, apdu, timeout=timeout)

    def reset_sam(self) -> bytes | None:
        for old_commands, rate in product((False, True), _SAM_RATE_CODES):
            if old_commands:
                self._try(OLD_SAM_BAUD, rate)
            command, data = (OLD_SAM_RESET, b"") if old_commands else (SAM_RESET, rate)
            if atr := self._try(command, data, _SAM_RESET_TIMEOUT, _SAM_ATR_SIZES):
                self._old_sam_commands = old_commands
                return trimmed(atr)  # The new command appends the protocol's number.
        return None

    def exchange_sam(self, apdu: bytes, timeout: float) -> bytes:
        command, slot = (OLD_SAM_APDU, b"") if self._old_sam_commands else (SAM_APDU, b"\0")
        return self._command(command, slot + apdu, timeout=timeout)

    def set_leds(self, red: bool, green: bool) -> None:
        self._try(LED, b"\x03" if red else b"\x00")
        self._try(LED, b"\x02" if green else b"\x01")

    def beep(self, seconds: float) -> None:
        centiseconds = min(round(seconds * 100), 0xFF)
        self._try(BEEP, bytes([centiseconds]), MEMORY_TIMEOUT + centiseconds / 100)
