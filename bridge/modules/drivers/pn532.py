"""NXP's PN532, on its UART, on I2C or on SPI.

can      Classic, Ultralight and NTAG, ISO 14443-4 A and B at any length, FeliCa, Topaz;
         check on a smart card without an APDU; take an application's own chip commands
cannot   ISO 15693, SR512
"""

from contextlib import suppress
from types import MappingProxyType

from atr.card import Card, Family
from bridge.modules import card_secrecy, targets
from bridge.modules.buses.pn532 import ADDRESS, LONGEST_FRAME, Pn532Bus, Pn532I2c, Pn532Spi
from bridge.modules.card_secrecy import COMMAND_AND_ADDRESS
from bridge.modules.codecs import pn53x
from bridge.modules.driver import PROBE_TIMEOUT, amount_bytes
from bridge.modules.framed import FramedDriver
from bridge.wire.bus import Bus, I2cDevice, SpiDevice
from bridge.wire.link import OPEN, SECRET, Secrecy, Splitter
from bridge.wire.message import FrameError, Reply, Request
from bridge.wire.port import Port
from ifd.errors import Refused, Unsupported
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.opcodes import Mifare
from ifd.formats.trailer import Key
from ifd.formats.type2 import NtagCommand

DIAGNOSE, FIRMWARE, STATUS, READ_REGISTER, WRITE_REGISTER = 0x00, 0x02, 0x04, 0x06, 0x08
READ_GPIO, WRITE_GPIO, BAUD, PARAMETERS, SAM_CONFIGURATION = 0x0C, 0x0E, 0x10, 0x12, 0x14
RF_CONFIGURATION, EXCHANGE, THROUGH, DESELECT, LIST_TARGET = 0x32, 0x40, 0x42, 0x44, 0x4A
AUTO_POLL = 0x60

_WAKE_UP = b"\x55\x55" + bytes(14)
_NORMAL_MODE = b"\x01"
_PN532 = b"\x32"
_SYNTAX_ERROR = 0x7F
_TARGET, _MORE, _ERROR = 0x01, 0x40, 0x3F
_AUTOMATIC_RATS = 0x10
_R_NAK, _R_NAK_FOR_CID_1 = b"\xb2", b"\xba\x01"
_S_DESELECT = b"\xc2"
_TOPAZ_READ_ALL, _TOPAZ_WRITE, _TOPAZ_SIZE = 0x00, 0x53, 120
_CHUNK, _MAX_RESPONSE = 262, 65538
_BAUD_CHANGE_TIME = 0.002
# One retry, since an active card takes the first request as its cue to go idle.
_RETRIES = bytes.fromhex("05 00 01 01")
_TIMINGS, _SHORT_WAIT, _USUAL_WAIT = bytes.fromhex("02 00 0B"), 0x08, 0x0A
"""For a silent card: 12.8 ms, as MIFARE's data sheets give a write 10 ms; or the usual 51."""
_LINE_TEST = bytes(range(0, 0x100, 2))
"""Its first byte asks for an echo."""
_FAST_PROBE_TIMEOUT = 0.04
# CRC both ways, parity, and whole bytes: a program may have left them otherwise.
_REGISTERS = bytes.fromhex("6302 80  6303 80  630D 00  633D 00")
_POLLS = {
    Family.A: bytes.fromhex("01 00"),
    Family.B: bytes.fromhex("01 03 00"),
    Family.FELICA: bytes.fromhex("01 01 00 FF FF 01 03"),  # Four time slots, for a wallet.
    Family.TOPAZ: bytes.fromhex("01 04"),
}
_EMPTY_FRAME = 9
_REPLY_SIZES = {
    FIRMWARE: 4,
    DESELECT: 1,
    **dict.fromkeys((PARAMETERS, SAM_CONFIGURATION, RF_CONFIGURATION, WRITE_REGISTER), 0),
}
_HARMLESS = {FIRMWARE, STATUS, READ_REGISTER, READ_GPIO, WRITE_GPIO, EXCHANGE, THROUGH}


class Pn532(FramedDriver):
    title = "PN532"
    factory_rates = (115200,)
    baud_command = BAUD
    baud_codes = pn53x.BAUD_CODES
    raised_rates = (230400, 460800, 921600)
    buses, i2c_address = (Bus.I2C, Bus.SPI), ADDRESS
    resend_request = pn53x.NACK
    harmless = MappingProxyType(
        dict.fromkeys((FIRMWARE, STATUS, BAUD, PARAMETERS, SAM_CONFIGURATION), OPEN)
        | dict.fromkeys((RF_CONFIGURATION, DESELECT, LIST_TARGET, AUTO_POLL), OPEN)
        | dict.fromkeys((WRITE_REGISTER, DIAGNOSE), OPEN)  # An application's go as SECRET.
        | {EXCHANGE: Secrecy(1, 1), THROUGH: Secrecy(0, 1)}  # The target, and the chip's status.
    )
    families = tuple(_POLLS)
    quick_families = (Family.A, Family.B, Family.FELICA)
    acknowledges = selects_by_uid = polls_are_short = True
    tries_per_select = 2
    activating_commands = frozenset(range(0x100)) - _HARMLESS
    proves_keys = True
    max_apdu = 65544

    _configured = False
    _sends_rats: bool | None = None
    _wait: int | None = None
    _family, _uid = Family.A, b""

    def splitter(self) -> Splitter:
        return pn53x.Splitter(has_postamble=True)

    def encode(self, request: Request) -> bytes:
        if isinstance(self.link.port, Pn532Bus):
            size = _REPLY_SIZES.get(request.command, request.longest_reply)
            self.link.port.longest_reply = LONGEST_FRAME if size is None else _EMPTY_FRAME + size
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
        return Request(FIRMWARE), Request(STATUS)

    def answers(self) -> bool:
        self._wake_up()
        is_raised = self.serial_port and self.serial_port.baud in self.raised_rates
        timeout = _FAST_PROBE_TIMEOUT if is_raised else PROBE_TIMEOUT
        awake = self.link.probe(Request(SAM_CONFIGURATION, _NORMAL_MODE), timeout)
        version = awake and self.link.probe(Request(FIRMWARE), PROBE_TIMEOUT)
        return version is not None and version.data[:1] == _PN532

    def request_baud(self, rate: int) -> bool:
        agreed = super().request_baud(rate)
        self.link.port.write(pn53x.ACK)  # Only this makes it change.
        self._clock.sleep(_BAUD_CHANGE_TIME)
        return agreed

    def exercise(self) -> None:
        self._try(DIAGNOSE, _LINE_TEST)

    def native(self, command: int, data: bytes) -> bytes:
        self._configured &= command in _HARMLESS
        return super().native(command, data)

    def chip_command(self, command: int, data: bytes, timeout: float) -> bytes:
        if command == BAUD:
            raise Unsupported
        if command in (EXCHANGE, THROUGH) and self._configured:
            self._set_wait(_USUAL_WAIT)  # An application's frame may be anything.
        self._configured &= command in _HARMLESS
        self._cards_are_disturbed |= command not in _HARMLESS
        reply = self.link.exchange(Request(command, data), SECRET, timeout)
        if reply.status:
            raise Unsupported
        return reply.data

    def _port_over(self, device: I2cDevice | SpiDevice) -> Port:
        if isinstance(device, I2cDevice):
            return Pn532I2c(device, self._clock)
        return Pn532Spi(device, self._clock)

    def _wake_up(self) -> None:
        if isinstance(self.link.port, Pn532Bus):
            self.link.port.wake_up()
        else:
            self.link.port.write(_WAKE_UP)

    def _configure(self) -> None:
        if not self._configured:
            self._wake_up()
            self._try(SAM_CONFIGURATION, _NORMAL_MODE)
            self._try(RF_CONFIGURATION, _RETRIES)
            self._try(WRITE_REGISTER, _REGISTERS)
            self._configured, self._sends_rats, self._wait = True, None, None

    def _set_wait(self, code: int) -> None:
        if code != self._wait:
            self._wait = None
            self._try(RF_CONFIGURATION, _TIMINGS + bytes([code]))
            self._wait = code

    def _switch_field(self, on: bool) -> None:
        self._configure()
        self._try(RF_CONFIGURATION, bytes([0x01, on]))

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        is_known = wanted and wanted.keeps_uid_in(self.field_resets)
        return self._list(Family.A, wanted.uid if wanted and is_known else b"")

    def _halt(self) -> None:
        self._try(DESELECT, bytes([_TARGET]))

    def _request_ats(self, card: Card) -> bytes | None:
        # By its UID, so that no other card of a wallet gets RATS.
        found = self._list(Family.A, card.uid, rats=True)
        return found.ats or None if found and found.uid == card.uid else None

    def _deselect(self) -> bool:
        # As a raw frame: the chip's own command does not say whether the card has heard.
        with suppress(Refused):
            return self._raw(_S_DESELECT, Secrecy(1, 1)) == _S_DESELECT
        return False

    def _poll_other(self, family: Family, wanted: Card | None) -> Card | None:
        return self._list(family)

    def _list(self, family: Family, uid: bytes = b"", rats: bool = False) -> Card | None:
        self._configure()
        if rats:
            self._set_wait(_USUAL_WAIT)
        if family is Family.A and rats != self._sends_rats:
            self._sends_rats = None
            self._try(PARAMETERS, bytes([_AUTOMATIC_RATS * rats]))
            self._sends_rats = rats
        # A chip that has restarted unseen tries for ever, and so never answers.
        self._configured = False
        listing = self._try(LIST_TARGET, _POLLS[family] + targets.cascaded(uid))
        self._configured = listing is not None
        card = targets.first_listed(family, listing or b"")
        self._family, self._uid = family, card.uid if card else b""
        if card:
            self._set_wait(_SHORT_WAIT if family is Family.A and not rats else _USUAL_WAIT)
        return card

    def authenticate(self, block: int, key: Key) -> None:
        self._to_card(bytes([key.type, block]) + key.secret + self._uid[-4:], COMMAND_AND_ADDRESS)

    def read_block(self, block: int) -> bytes:
        return self._read(block, card_secrecy.of_block(block))

    def write_block(self, block: int, data: bytes) -> None:
        self._to_card(bytes([Mifare.WRITE, block]) + data, card_secrecy.of_block(block))

    def increment(self, block: int, amount: int) -> None:
        self.transfer_value(Mifare.INCREMENT, block, amount, target=block)

    def decrement(self, block: int, amount: int) -> None:
        self.transfer_value(Mifare.DECREMENT, block, amount, target=block)

    def copy_value(self, source: int, target: int) -> None:
        self.transfer_value(Mifare.RESTORE, source, 0, target)

    def transfer_value(self, operation: int, source: int, amount: int, target: int) -> None:
        self._to_card(bytes([operation, source]) + amount_bytes(amount), OPEN)
        self._to_card(bytes([Mifare.TRANSFER, target]), OPEN)

    def read_pages(self, first: int) -> bytes:
        return self._read(first, COMMAND_AND_ADDRESS)

    def write_page(self, page: int, data: bytes) -> None:
        self._to_card(bytes([Mifare.WRITE_PAGE, page]) + data, COMMAND_AND_ADDRESS)

    def ntag_command(self, frame: bytes) -> bytes:
        # As a raw frame: the chip would take GET_VERSION for an authentication.
        return self._raw(frame, card_secrecy.of_ntag_command(frame))

    def select_sector(self, sector: int) -> None:
        # The tag confirms with four bits and then with silence; the chip takes both for errors.
        for packet in (bytes([NtagCommand.SECTOR_SELECT, 0xFF]), bytes([sector, 0, 0, 0])):
            with suppress(Refused):
                self._raw(packet, Secrecy(len(packet)))
        self.read_pages(0)  # If it refused the sector, it is idle and refuses this too.

    def exchange_frame(self, frame: bytes) -> bytes:
        return self._raw(frame)

    def read_topaz(self) -> bytes:
        data = self._to_card(bytes([_TOPAZ_READ_ALL]), Secrecy(1), size=None)
        if len(data) < _TOPAZ_SIZE:
            raise Refused(f"{len(data)} bytes are no Topaz")
        return data[-_TOPAZ_SIZE:]  # After its two header bytes.

    def write_topaz(self, address: int, value: int) -> None:
        self._to_card(bytes([_TOPAZ_WRITE, address, value]), COMMAND_AND_ADDRESS, size=None)

    def exchange_felica(self, frame: bytes) -> bytes:
        return self._to_card(frame, size=None)

    def check_presence(self) -> None:
        secrecy = Secrecy(2)  # Not the reply: the card may send its last block again.
        if self._family is Family.B:
            with suppress(Refused):  # The chip gives it CID 1, if it takes one.
                self._raw(_R_NAK_FOR_CID_1, secrecy)
                return
        self._raw(_R_NAK, secrecy)

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        while len(apdu) > _CHUNK:
            self._exchange(_TARGET | _MORE, apdu[:_CHUNK], timeout)
            apdu = apdu[_CHUNK:]
        more, response = self._exchange(_TARGET, apdu, timeout)
        while more:
            more, part = self._exchange(_TARGET, b"", timeout)
            response += part
            if len(response) > _MAX_RESPONSE or (more and not part):
                raise Refused("a response without end")
        return response

    def _read(self, block: int, secrecy: Secrecy) -> bytes:
        data = self._to_card(bytes([Mifare.READ, block]), secrecy, BLOCK_SIZE)
        if len(data) != BLOCK_SIZE:
            raise Refused(f"{len(data)} bytes are no block")
        return data

    def _to_card(self, frame: bytes, secrecy: Secrecy = SECRET, size: int | None = 0) -> bytes:
        """`size` is that of the card's answer, if it is known."""
        sizes = None if size is None else range(1, size + 2)
        data = bytes([_TARGET]) + frame
        secrecy = secrecy.shifted(1, 1)
        return _after_status(self._command(EXCHANGE, data, sizes=sizes, secrecy=secrecy))

    def _exchange(self, target: int, frame: bytes, timeout: float) -> tuple[bool, bytes]:
        """Whether more follows, and the card's reply."""
        reply = self._command(EXCHANGE, bytes([target]) + frame, timeout=timeout)
        data = _after_status(reply)
        return bool(reply[0] & _MORE), data

    def _raw(self, frame: bytes, secrecy: Secrecy = SECRET) -> bytes:
        return _after_status(self._command(THROUGH, frame, secrecy=secrecy.shifted(0, 1)))


def _after_status(reply: bytes) -> bytes:
    if not reply or reply[0] & _ERROR:
        raise Refused(f"the chip's status is {reply[:1].hex()}")
    return reply[1:]
