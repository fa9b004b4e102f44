"""The RC522, a bare front end: the host does what the other modules do inside.

can      Classic, Ultralight and NTAG, ISO 14443-4 A at any length; check on a smart card without
         an APDU; send any bits
cannot   anything but type A
"""

from contextlib import suppress

from atr.card import Card, Family, kind_of_sak
from bridge.modules import card_secrecy
from bridge.modules.activation import WEAK_FOR, Activator
from bridge.modules.buses.rc522 import ADDRESS, registers_on
from bridge.modules.driver import DriverOptions, amount_bytes
from bridge.modules.front_ends.mfrc522 import BAUD_CODES, FACTORY_RATE, FIFO_SIZE, Mfrc522
from bridge.modules.iso14443 import mifare, type_a
from bridge.modules.iso14443.front_end import exchange
from bridge.modules.iso14443.iso_dep import IsoDep
from bridge.wire.bus import Bus
from bridge.wire.link import trace
from bridge.wire.opening import Wire
from ifd.errors import Refused, WrongLength
from ifd.formats.opcodes import Mifare
from ifd.formats.trailer import Key
from ifd.module import Clock

_REGISTER_COUNT = 0x40
_RAW_TIMEOUT = 0.08


class Rc522(Activator):
    title = "RC522"
    factory_rates = (FACTORY_RATE,)
    baud_codes = BAUD_CODES
    raised_rates = (115200,)
    buses, i2c_address = (Bus.I2C, Bus.SPI), ADDRESS
    takes_any_byte = antenna_is_a_setting = selects_by_uid = True
    families = quick_families = (Family.A,)
    activating_commands = frozenset(range(0x100))
    trials = (4, 7)
    proves_keys = True
    max_apdu = 65544

    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        super().__init__(wire, clock, options)
        self.chip = Mfrc522(registers_on(wire, clock), self.serial_port, clock)
        self._iso_dep = IsoDep(self.chip, clock, FIFO_SIZE)
        self._uid = b""

    @property
    def line_faults(self) -> int:
        return self.chip.faults

    @property
    def spare_tries(self) -> int:
        return 7 if self._clock.now() < self.chip.last_fault + WEAK_FOR else 2

    def answers(self) -> bool:
        return self.chip.is_there()

    def is_heard(self) -> bool:
        return self.chip.reads_back()

    def request_baud(self, rate: int) -> bool:
        self.chip.request_baud(rate)
        return True

    def ping(self) -> None:
        self.chip.access([], b"")

    def native(self, command: int, data: bytes) -> bytes:
        """`command` is a register, which gets the data; with none, it is read."""
        self._cards_are_disturbed = True
        if command >= _REGISTER_COUNT:
            return b"\x01"
        writes, reads = ([(command, data)], b"") if data else ([], bytes([command]))
        return b"\x00" + self.chip.access(writes, reads)

    def _switch_field(self, on: bool) -> None:
        self.chip.set_field(on)

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        self.chip.end_cipher()
        with suppress(Refused):
            atqa = type_a.request(self.chip, wake)
            if wanted and wanted.keeps_uid_in(self.field_resets):
                self._uid, sak = wanted.uid, self._select_by_uid(wanted.uid)
            else:
                self._uid, sak = type_a.select_any(self.chip)
            return Card(kind_of_sak(sak), self._uid, atqa, sak)
        return None

    def _select_by_uid(self, uid: bytes) -> int:
        try:
            return type_a.select(self.chip, uid)
        except Refused:
            self._needs_most_tries = True  # Some card has answered the request.
            raise

    def _halt(self) -> None:
        type_a.halt(self.chip)

    def _request_ats(self, card: Card) -> bytes | None:
        with suppress(Refused):
            return self._iso_dep.activate()
        return None

    def _deselect(self) -> bool:
        return self._iso_dep.deselect()

    def authenticate(self, block: int, key: Key) -> None:
        trace.debug("> %02X %02X ** ** ** ** ** **", key.type, block)
        frame = bytes([key.type, block]) + key.secret + self._uid[-4:]
        self.chip.authenticate(frame, mifare.TIMEOUT)

    def read_block(self, block: int) -> bytes:
        return mifare.read(self.chip, block, card_secrecy.of_block(block))

    def write_block(self, block: int, data: bytes) -> None:
        mifare.write_block(self.chip, block, data, card_secrecy.of_block(block))

    def increment(self, block: int, amount: int) -> None:
        self.transfer_value(Mifare.INCREMENT, block, amount, block)

    def decrement(self, block: int, amount: int) -> None:
        self.transfer_value(Mifare.DECREMENT, block, amount, block)

    def copy_value(self, source: int, target: int) -> None:
        self.transfer_value(Mifare.RESTORE, source, 0, target)

    def transfer_value(self, operation: int, source: int, amount: int, target: int) -> None:
        mifare.transfer_value(self.chip, operation, source, amount_bytes(amount), target)

    def read_pages(self, first: int) -> bytes:
        return mifare.read(self.chip, first)

    def write_page(self, page: int, data: bytes) -> None:
        mifare.write_page(self.chip, page, data)

    def ntag_command(self, frame: bytes) -> bytes:
        return exchange(self.chip, frame, mifare.TIMEOUT, card_secrecy.of_ntag_command(frame))

    def select_sector(self, sector: int) -> None:
        mifare.select_sector(self.chip, sector)

    def exchange_frame(self, frame: bytes) -> bytes:
        return exchange(self.chip, frame, mifare.WRITE_TIMEOUT)

    def exchange_bits(
        self, frame: bytes, last_bits: int, parity: bool, disturbs: bool
    ) -> tuple[bytes, int]:
        if len(frame) > FIFO_SIZE:
            raise WrongLength
        self._cards_are_disturbed |= disturbs
        if last_bits:
            self.chip.end_cipher()
        answer = self.chip.transceive(frame, _RAW_TIMEOUT, last_bits, parity=parity)
        if answer.collision and not last_bits:
            raise Refused("several cards answered")
        return answer.data, answer.last_bits

    def check_presence(self) -> None:
        self._iso_dep.check_presence()

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        return self._iso_dep.exchange(apdu, timeout)
