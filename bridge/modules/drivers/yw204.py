"""The YW-204, on its UART or on I2C.

can      Classic, ISO 14443-4 A and B, ISO 15693, SR512
cannot   Ultralight and NTAG; report ATQA, SAK or ATS; authenticate as a step of its own
"""

from types import MappingProxyType

from atr.card import UID_SIZES, Card, Family, Kind
from bridge.modules.buses.yw204 import ADDRESS, LONGEST_FRAME, Yw204I2c
from bridge.modules.codecs import stx, yw204
from bridge.modules.driver import PROBE_TIMEOUT, amount_bytes
from bridge.modules.framed import FramedDriver
from bridge.wire.bus import Bus, I2cDevice, SpiDevice
from bridge.wire.link import OPEN, Secrecy, Splitter
from bridge.wire.message import Reply, Request
from bridge.wire.polled import WholeFrames
from bridge.wire.port import Port
from ifd.errors import Refused
from ifd.formats.geometry import BLOCK_SIZE, is_trailer, sector_of
from ifd.formats.iso15693 import Vicinity
from ifd.formats.trailer import Key, KeyType

ANTENNA, POWER_SAVING, MODE, REQUEST, HALT = 0x01, 0x02, 0x05, 0x10, 0x19
READ_EEPROM = 0x03
READ, WRITE, READ_SECTOR, COPY_VALUE = 0x11, 0x12, 0x13, 0x18
VALUE_COMMANDS = (0x16, 0x17)
RATS, APDU, ACTIVATE_B, HALT_B = 0x1B, 0x1C, 0x1D, 0x1E
SR_SELECT, SR_UID, SR_INVENTORY, SR_READ, SR_WRITE, SR_COMPLETE = range(0x23, 0x29)
INVENTORY, STAY_QUIET, SELECT = 0x50, 0x51, 0x52
WAKE_ALL, IDLE_ONLY, WUPB, ADDRESSED = b"\x00", b"\x01", b"\x01", b"\x02"

_EMPTY_FRAME = 4
_MODES = {Family.A: b"A", Family.B: b"B", Family.ISO15693: b"1", Family.SR: b"s"}
_VICINITY_COMMANDS: dict[int, int] = {
    Vicinity.RESET_TO_READY: 0x53,
    Vicinity.READ_SINGLE_BLOCK: 0x54,
    Vicinity.READ_MULTIPLE_BLOCKS: 0x54,
    Vicinity.WRITE_SINGLE_BLOCK: 0x55,
    Vicinity.LOCK_BLOCK: 0x56,
    Vicinity.WRITE_AFI: 0x57,
    Vicinity.LOCK_AFI: 0x58,
    Vicinity.WRITE_DSFID: 0x59,
    Vicinity.LOCK_DSFID: 0x5A,
    Vicinity.GET_SYSTEM_INFORMATION: 0x5B,
    Vicinity.GET_SECURITY_STATUS: 0x5C,
}
_VICINITY_WITHOUT_DATA = (
    *(Vicinity.RESET_TO_READY, Vicinity.GET_SYSTEM_INFORMATION, Vicinity.GET_SECURITY_STATUS),
    *(Vicinity.WRITE_AFI, Vicinity.WRITE_DSFID),
    *(Vicinity.LOCK_BLOCK, Vicinity.LOCK_AFI, Vicinity.LOCK_DSFID),
)
_REPLY_SIZES = {
    **dict.fromkeys((REQUEST, READ_EEPROM, ACTIVATE_B, SR_SELECT), 16),
    **dict.fromkeys((ANTENNA, MODE, HALT, SR_INVENTORY, SR_WRITE), 0),
    **dict.fromkeys((RATS, _VICINITY_COMMANDS[Vicinity.RESET_TO_READY]), 32),
}


class Yw204(FramedDriver):
    title = "YW-204"
    factory_rates = (19200,)
    antenna_is_a_setting = True
    buses, i2c_address = (Bus.I2C,), ADDRESS
    families = quick_families = tuple(_MODES)
    activating_commands = frozenset(
        {ANTENNA, POWER_SAVING, MODE, REQUEST, HALT, RATS, ACTIVATE_B, HALT_B}
        | {SR_SELECT, SR_INVENTORY, SR_COMPLETE}
    )
    harmless = MappingProxyType(
        dict.fromkeys((*activating_commands, SR_UID, INVENTORY, STAY_QUIET, SELECT), OPEN)
        | {SR_READ: Secrecy(1), SR_WRITE: Secrecy(1), READ_EEPROM: Secrecy(3)}
        | {_VICINITY_COMMANDS[each]: OPEN for each in _VICINITY_WITHOUT_DATA}
        # The flags, the UID and the block; of a read, the count too.
        | {_VICINITY_COMMANDS[Vicinity.WRITE_SINGLE_BLOCK]: Secrecy(10)}
        | {_VICINITY_COMMANDS[Vicinity.READ_SINGLE_BLOCK]: Secrecy(11)}
    )
    trials = (2, 7)  # Every Classic pays for these, and a short tap must still be seen.
    proves_keys = False
    max_apdu = yw204.MAX_REQUEST_DATA

    _mode: Family | None = None
    _in_iso_dep = False
    _marker_size = 0
    _key = Key(KeyType.A, bytes(6))
    _subtract, _add = VALUE_COMMANDS

    def splitter(self) -> Splitter:
        return stx.Splitter() if self.serial_port else WholeFrames()

    def encode(self, request: Request) -> bytes:
        if isinstance(self.link.port, Yw204I2c):
            size = _REPLY_SIZES.get(request.command, request.longest_reply)
            self.link.port.longest_reply = LONGEST_FRAME if size is None else _EMPTY_FRAME + size
        return yw204.encode_request(request, bare=not self.serial_port)

    def decode(self, frame: bytes, awaited: int) -> Reply:
        return yw204.decode_reply(frame, bare=not self.serial_port)

    def encode_reply(self, reply: Reply) -> bytes:
        frame = yw204.encode_reply(reply)
        return frame if self.serial_port else stx.unwrap(frame)

    def cut(self, frame: bytes, count: int) -> bytes:
        return stx.cut(frame, count) if self.serial_port else frame[: -count - 1]

    def markers(self) -> tuple[Request, Request]:
        # Where replies repeat, only their length tells one marker's from the last one's.
        self._marker_size = self._marker_size % 15 + 1 if self.repeats_replies else 1
        return Request(READ_EEPROM, bytes([0, 0, self._marker_size])), Request(ANTENNA, b"\x01")

    def answers(self) -> bool:
        reply = self.link.probe(Request(REQUEST, IDLE_ONLY), PROBE_TIMEOUT)
        if reply and isinstance(self.link.port, Yw204I2c):
            self.repeats_replies = self.link.port.learn()
        # A port that echoes gives the request back, which also reads as a reply.
        return reply is not None and reply != Reply(REQUEST, IDLE_ONLY[0])

    def native(self, command: int, data: bytes) -> bytes:
        if command == MODE:
            self._mode = None
        return super().native(command, data)

    def _port_over(self, device: I2cDevice | SpiDevice) -> Port:
        if isinstance(device, I2cDevice):
            return Yw204I2c(device, self._clock)
        return super()._port_over(device)

    def _switch_field(self, on: bool) -> None:
        self._mode, self._in_iso_dep = None, False
        self._try(ANTENNA, bytes([on]))

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        self._enter(Family.A)
        uid = self._try(REQUEST, WAKE_ALL if wake else IDLE_ONLY, sizes=UID_SIZES)
        kind = Kind.CLASSIC_4K if self._options.classic_4k else Kind.CLASSIC_1K
        return Card(kind, uid) if uid else None

    def _halt(self) -> None:
        self._try(HALT)

    def _request_ats(self, card: Card) -> bytes | None:
        self._in_iso_dep = self._try(RATS) is not None
        return b"" if self._in_iso_dep else None

    def _poll_other(self, family: Family, wanted: Card | None) -> Card | None:
        if not self._enter(family):
            return None
        if family is Family.B:
            return self._poll_b()
        if family is Family.ISO15693:
            reset = _VICINITY_COMMANDS[Vicinity.RESET_TO_READY]
            if wanted and self._try(reset, ADDRESSED + wanted.uid) is not None:
                return wanted
            dsfid_and_uid = self._try(INVENTORY, sizes=[9])
            return Card(Kind.ISO15693, dsfid_and_uid[1:]) if dsfid_and_uid else None
        if wanted:
            self._try(SR_INVENTORY)
        uid = self._try(SR_SELECT) and self._try(SR_UID, sizes=[8])
        return Card(Kind.SR, uid) if uid else None

    def _enter(self, family: Family) -> bool:
        self._in_iso_dep = False
        if self._mode is not family:
            self._mode = None
            if self._try(MODE, _MODES[family]) is not None:
                self._mode = family
        # A sibling that reads type A only may not know the command.
        return family in (self._mode, Family.A)

    def _poll_b(self) -> Card | None:
        atqb = self._try(ACTIVATE_B, WUPB) or b""
        self._in_iso_dep = len(atqb) >= 12
        return Card(Kind.ISO_DEP_B, atqb[1:5], answer=atqb[:12]) if self._in_iso_dep else None

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        if not self._in_iso_dep:
            # On the sibling YW-201 this command writes the EEPROM, and a bare RATS fails.
            raise Refused("no card has been activated")
        return self._command(APDU, apdu, timeout=timeout)

    def authenticate(self, block: int, key: Key) -> None:
        self._key = key

    def read_block(self, block: int) -> bytes:
        visible = 0 if is_trailer(block) else BLOCK_SIZE
        return self._keyed(READ, [block], size=BLOCK_SIZE, visible=visible)

    def read_run(self, first: int) -> bytes | None:
        if sector_of(first) != range(first, first + 4):
            return None
        return self._keyed(READ_SECTOR, [first // 4], size=4 * BLOCK_SIZE, visible=3 * BLOCK_SIZE)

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
        visible: int = 0,
    ) -> bytes:
        head = bytes([self._key.type is KeyType.B, *blocks])
        secrecy = Secrecy(len(head), visible)
        return self._command(command, head + self._key.secret + data, sizes=[size], secrecy=secrecy)

    def vicinity_command(self, uid: bytes, command: int, parameters: bytes) -> bytes:
        match command:
            case Vicinity.INVENTORY:
                return self._command(INVENTORY, sizes=[9])
            case Vicinity.STAY_QUIET:
                return self._command(STAY_QUIET, uid)
            case Vicinity.SELECT:
                return self._command(SELECT, uid)
            case Vicinity.READ_SINGLE_BLOCK:
                parameters += b"\x01"
            case Vicinity.READ_MULTIPLE_BLOCKS | Vicinity.GET_SECURITY_STATUS:
                # The standard counts from 0, the module from 1.
                parameters = bytes([parameters[0], min(parameters[1] + 1, 0xFF)])
        return self._command(_VICINITY_COMMANDS[command], ADDRESSED + uid + parameters)

    def read_sr_block(self, block: int) -> bytes:
        return self._command(SR_READ, bytes([block]), sizes=[4])

    def write_sr_block(self, block: int, data: bytes) -> None:
        self._command(SR_WRITE, bytes([block]) + data)
