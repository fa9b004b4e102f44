"""The PN532: Classic, Ultralight and NTAG, ISO 14443-4 A and B at any length, FeliCa, Topaz."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from atr.card import ISO_DEP_KINDS, Card, Family
from bridge.modules.cards import pn53x_status, pn53x_targets, secrecy
from bridge.modules.cards.antenna import Antenna
from bridge.modules.cards.finder import CardFinder
from bridge.modules.cards.gain import with_gain
from bridge.modules.cards.secrecy import COMMAND_AND_ADDRESS
from bridge.modules.driver import Driver, DriverOptions
from bridge.modules.framing import pn53x
from bridge.modules.iso14443.iso_dep import waiting_time
from bridge.modules.pn532.buses import ADDRESS, I2C_PAUSE, Pn532Bus, port_over
from bridge.modules.pn532.protocol import KEEPING_THE_SET_UP, TO_THE_CARD, Command, Pn532Framing
from bridge.modules.pn532.undo import Undo
from bridge.modules.speed.baud import LineSpeed
from bridge.wire.bus import Bus
from bridge.wire.link import MEMORY_TIMEOUT, PROBE_TIMEOUT, Link
from bridge.wire.message import Request
from bridge.wire.opening import Wire
from bridge.wire.trace import OPEN, SECRET, Secrecy
from ifd.effort import EFFORT
from ifd.errors import Garbled, Refused, Unsupported
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.opcodes import Mifare
from ifd.formats.trailer import Key
from ifd.formats.type2 import NtagCommand
from ifd.formats.value import amount_bytes
from ifd.module import Assumption, Clock, Step

_WAKE_UP = b"\x55\x55" + bytes(14)
_NORMAL_MODE = b"\x01"
_WAKE_ON_ANY_BUS = 0xB0
_PN532 = b"\x32"
_TARGET, _MORE, _ERROR = 0x01, 0x40, 0x3F
_AUTOMATIC_RATS = 0x10
_R_NAK, _R_NAK_FOR_CID_1, _S_DESELECT = b"\xb2", b"\xba\x01", b"\xc2"
"""Blocks of ISO 14443-4."""
_TOPAZ_READ_ALL, _TOPAZ_WRITE, _TOPAZ_SIZE = 0x00, 0x53, 120
_CHUNK, _TRIES_FOR_A_BLOCK = 262, 3
_LISTING_SIZES = range(40)
"""Of one target without an ATS. On I2C a reply of unknown length takes 25 ms to read."""
_BAUD_CHANGE_TIME = 0.002
_FAST_PROBE_TIMEOUT = 0.04
_LINE_TEST = bytes(range(0, 0x100, 2))
"""Its first byte asks for an echo."""

# The items of RFConfiguration (7.3.1).
_FIELD = 0x01
_RETRIES = bytes.fromhex("05 00 01 02")
"""Two retries, as libnfc gives: a card that is still selected is not found at once."""
_TIMINGS, _SHORT_WAIT, _USUAL_WAIT = bytes.fromhex("02 00 0B"), 0x08, 0x0A
"""For a silent card: 12.8 ms, as MIFARE's data sheets give a write 10 ms; or the usual 51."""
_ATQA_WAIT = 0x05
"""1.6 ms."""
_ANALOG_SETTINGS = (
    bytes.fromhex("0A  59 F4 3F 11 4D 85 61 6F 26 62 87"),
    bytes.fromhex("0B  69 FF 3F 11 41 85 61 6F"),
)
"""For type A and for FeliCa, as from the factory. The first value is RFCfg."""

_REGISTERS = bytes.fromhex("6302 80  6303 80  630D 00  633D 00")
"""TxMode, RxMode, ManualRCV, BitFraming: CRC both ways, parity, and whole bytes."""
_SHORT_FRAMES = bytes.fromhex("6302 00  6303 00  633D 07")
"""No CRC, and seven bits."""
_REQUESTS = {
    Family.A: b"\x52",
    Family.B: bytes.fromhex("05 00 08"),
    Family.FELICA: bytes.fromhex("06 00 FF FF 00 00"),
}
"""WUPA, WUPB and Polling, as raw frames."""
_POLLS = {  # MaxTg, BrTy and InitiatorData (7.3.5).
    Family.A: bytes.fromhex("01 00"),
    Family.B: bytes.fromhex("01 03 00"),
    Family.FELICA: bytes.fromhex("01 01 00 FF FF 01 03"),  # Four time slots, for a wallet.
    Family.TOPAZ: bytes.fromhex("01 04"),
}


class Pn532(Driver):
    title = "PN532"
    factory_rates = (115200,)
    baud_codes = pn53x.BAUD_CODES
    raised_rates = (230400, 460800)
    risky_rates = (921600,)
    buses, i2c_address, i2c_pause = (Bus.I2C, Bus.SPI), ADDRESS, I2C_PAUSE
    gain = 38
    families = tuple(_POLLS)
    quick_families = (Family.A, Family.B, Family.FELICA)
    hears_noise_in = tuple(_REQUESTS)
    polls_are_short = proves_keys = True
    activating_commands = frozenset(range(0x100)) - KEEPING_THE_SET_UP
    max_apdu, max_reply = 65544, 65538
    link: Link

    _configured = _may_sleep = False
    _has_heard = False
    """Whether anything has answered since the chip last listened for noise."""
    _sends_rats: bool | None = None
    _wait: int | None = None
    _family, _uid = Family.A, b""

    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        self._clock = clock
        self.wire, self.link = wire, Link(port_over(wire, clock), clock, Pn532Framing())
        self._undo = Undo(self.link)
        line_test = partial(self.link.attempt, Command.DIAGNOSE, _LINE_TEST)
        self.speed = LineSpeed(self.link, clock, self._request_rate, line_test)
        self.antenna = Antenna(self._switch_field, clock)
        self.finder = CardFinder(
            self.antenna,
            clock,
            select=self._select,
            halt=partial(self.link.attempt, Command.IN_DESELECT, bytes([_TARGET])),
            request_ats=self._request_ats,
            deselect=self._deselect,
            poll_other=self._look,
            checks_presence=True,
            selects_by_uid=True,
            tries_per_select=3,
        )

    def answers(self) -> bool:
        self._wake_up()
        is_raised = self.serial_port and self.serial_port.baud > self.factory_rates[0]
        timeout = _FAST_PROBE_TIMEOUT if is_raised else PROBE_TIMEOUT
        awake = self.link.probe(Request(Command.SAM_CONFIGURATION, _NORMAL_MODE), timeout)
        version = awake and self.link.probe(Request(Command.GET_FIRMWARE_VERSION))
        return version is not None and version.data[:1] == _PN532

    def set_gain(self, decibels: int) -> None:
        self.gain, self._configured = decibels, False

    def native(self, command: int, data: bytes) -> bytes:
        self._lend(command, data)
        return super().native(command, data)

    def chip_command(self, command: int, data: bytes, timeout: float) -> bytes:
        if command == Command.SET_SERIAL_BAUD_RATE:
            raise Unsupported
        if self._may_sleep:
            self._wake_up()
        self._may_sleep = command == Command.POWER_DOWN
        if command in TO_THE_CARD and self._configured:
            self._set_wait(_USUAL_WAIT)  # An application's frame may be anything.
        if command == Command.POWER_DOWN and data:
            data = bytes([data[0] | _WAKE_ON_ANY_BUS]) + data[1:]  # Else only a power cycle would.
        self._lend(command, data)
        self.antenna.cards_are_disturbed |= command not in KEEPING_THE_SET_UP
        reply = self.link.exchange(Request(command, data), SECRET, timeout)
        if reply.status:
            raise Unsupported
        return reply.data

    def restore_chip(self) -> None:
        self._configure()

    def _lend(self, command: int, data: bytes) -> None:
        """The chip is about to get this command of an application's."""
        self._configured &= command in KEEPING_THE_SET_UP
        self._undo.note(command, data)

    def _request_rate(self, rate: int) -> bool:
        agreed = self.link.request_rate(Command.SET_SERIAL_BAUD_RATE, pn53x.BAUD_CODES[rate])
        self.link.port.write(pn53x.ACK)  # Only this makes it change.
        self._clock.sleep(_BAUD_CHANGE_TIME)
        return agreed

    def _wake_up(self) -> None:
        if isinstance(self.link.port, Pn532Bus):
            self.link.port.wake_up()
        else:
            self.link.port.write(_WAKE_UP)

    def _configure(self) -> None:
        if not self._configured:
            self._wake_up()
            self.link.attempt(Command.SAM_CONFIGURATION, _NORMAL_MODE)
            self._undo.run()
            self.link.attempt(Command.RF_CONFIGURATION, _RETRIES)
            for item, rf_cfg, *rest in _ANALOG_SETTINGS:
                # FeliCa's is usually a step higher, and stays so unless a gain is given.
                rf_cfg = rf_cfg if self.gain == Pn532.gain else with_gain(rf_cfg, self.gain)
                self.link.attempt(Command.RF_CONFIGURATION, bytes([item, rf_cfg, *rest]))
            self.link.attempt(Command.WRITE_REGISTER, _REGISTERS)
            self._configured, self._sends_rats, self._wait = True, None, None

    def _take_back(self) -> None:
        """An application may have set the chip up for frames of its own to the active card."""
        if not self._configured:
            self._configure()
            self._set_wait(_USUAL_WAIT)

    def _set_wait(self, code: int) -> None:
        if code != self._wait:
            self._wait = None
            self.link.attempt(Command.RF_CONFIGURATION, _TIMINGS + bytes([code]))
            self._wait = code

    def _switch_field(self, on: bool) -> None:
        self._configure()
        self.link.attempt(Command.RF_CONFIGURATION, bytes([_FIELD, on]))

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        return self._look(Family.A, wanted)

    def _look(self, family: Family, wanted: Card | None) -> Card | None:
        is_known = wanted and family is Family.A and wanted.keeps_uid_in(self.field_resets)
        card = self._list(family, wanted.uid if wanted and is_known else b"")
        if card:
            self._has_heard = True
        elif wanted and self._has_heard and family in _REQUESTS:
            self._has_heard = self._hears_noise(family)
            if self._has_heard:
                raise Garbled
        return card

    def _hears_noise(self, family: Family) -> bool:
        """An empty listing does not say why it is empty. A raw request's status does."""
        self._set_wait(_ATQA_WAIT if family is Family.A else _SHORT_WAIT)
        if family is not Family.A:
            return self._is_garbled(_REQUESTS[family])
        was_configured, self._configured = self._configured, False
        self.link.attempt(Command.WRITE_REGISTER, _SHORT_FRAMES)
        # A card that is ready takes the first as its cue to go idle.
        is_noisy = any(self._is_garbled(_REQUESTS[family]) for _ in range(2))
        self.link.attempt(Command.WRITE_REGISTER, _REGISTERS)
        self._configured = was_configured
        self._set_wait(_SHORT_WAIT)  # Or the next tap would pay for it.
        return is_noisy

    def _is_garbled(self, request: bytes) -> bool:
        reply = self.link.attempt(Command.IN_COMMUNICATE_THRU, request) or b""
        return isinstance(pn53x_status.failure(reply[:1], self._family), Garbled)

    def _request_ats(self, card: Card) -> bytes | None:
        # By its UID, so that no other card of a wallet gets RATS.
        found = self._list(Family.A, card.uid, rats=True)
        return found.ats or None if found and found.uid == card.uid else None

    def _deselect(self) -> bool:
        # As a raw frame: the chip's own command does not say whether the card has heard.
        with suppress(Refused):
            return self._raw(_S_DESELECT, Secrecy(1, 1)) == _S_DESELECT
        return False

    def _list(self, family: Family, uid: bytes = b"", rats: bool = False) -> Card | None:
        self._configure()
        if rats:
            self._set_wait(_USUAL_WAIT)
        if family is Family.A and rats != self._sends_rats:
            self._sends_rats = None
            self.link.attempt(Command.SET_PARAMETERS, bytes([_AUTOMATIC_RATS * rats]))
            self._sends_rats = rats
        # A chip that has restarted unseen tries for ever, and so never answers.
        self._configured = False
        listing = self.link.attempt(
            Command.IN_LIST_PASSIVE_TARGET,
            _POLLS[family] + pn53x_targets.cascaded(uid),
            sizes=None if rats else _LISTING_SIZES,
        )
        self._configured = listing is not None
        card = pn53x_targets.first_listed(family, listing or b"")
        self._family, self._uid = family, card.uid if card else b""
        if card:
            self._set_wait(_SHORT_WAIT if family is Family.A and not rats else _USUAL_WAIT)
        return card

    @cached_property
    def assumptions(self) -> dict[Step, Assumption]:
        return {
            Step.PRESENCE_CHECK: Assumption(
                "R(NAK) through `42` leaves the chip's block numbering alone."
            ),
            Step.SECTOR_SELECT: Assumption(
                "The two packets of an NTAG's sector select arrive as raw frames."
            ),
        }

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        card = self.finder.poll(family, prefer_iso_dep)
        if card is None or card.kind not in ISO_DEP_KINDS:
            return card
        if not card.claims_iso_dep:
            return replace(card, ignores_r_nak=True)
        assumption = self.assumptions[Step.PRESENCE_CHECK]
        if assumption.holds is None:
            card = self._try_assumption(assumption, card)
        if card is None or assumption.holds is False:
            return card
        return self.finder.try_r_nak(card, self.check_presence)

    def _try_assumption(self, assumption: Assumption, card: Card) -> Card | None:
        """The first smart card shows it, before a program's APDU could pay for finding out."""
        for _ in range(EFFORT.proofs):
            holds = self._check_keeps_numbering(card)
            if (found := self.finder.wake(card)) is None:
                return None
            card = card.seen_as(found)
            if holds is not False:
                break
        assumption.holds = holds
        return card

    def _check_keeps_numbering(self, card: Card) -> bool | None:
        """Try it with the start of a chain, which is no APDU. None if the card does not join in."""
        timeout = _TRIES_FOR_A_BLOCK * waiting_time(card) + MEMORY_TIMEOUT
        send_block = partial(self._exchange, _TARGET | _MORE, b"\0", timeout, Secrecy(2, 1))
        with suppress(Refused):
            send_block()
            for _ in range(2):  # At each of the two numbers.
                self.check_presence()
                try:
                    send_block()
                except Refused:
                    return False
            return True
        return None

    def authenticate(self, block: int, key: Key) -> None:
        self._to_card(bytes([key.type, block]) + key.secret + self._uid[-4:], COMMAND_AND_ADDRESS)

    def read_block(self, block: int) -> bytes:
        return self._read(block, secrecy.of_block(block))

    def write_block(self, block: int, data: bytes) -> None:
        self._to_card(bytes([Mifare.WRITE, block]) + data, secrecy.of_block(block))

    def transfer_value(self, operation: int, source: int, amount: int, target: int) -> None:
        self._to_card(bytes([operation, source]) + amount_bytes(amount), OPEN)
        self._to_card(bytes([Mifare.TRANSFER, target]), OPEN)

    def read_pages(self, first: int) -> bytes:
        return self._read(first, COMMAND_AND_ADDRESS)

    def write_page(self, page: int, data: bytes) -> None:
        self._to_card(bytes([Mifare.WRITE_PAGE, page]) + data, COMMAND_AND_ADDRESS)

    def ntag_command(self, frame: bytes) -> bytes:
        # As a raw frame: the chip would take GET_VERSION for an authentication.
        return self._raw(frame, secrecy.of_ntag_command(frame))

    def select_sector(self, sector: int) -> None:
        # The tag confirms with four bits and then with silence; the chip takes both for errors.
        for packet in (bytes([NtagCommand.SECTOR_SELECT, 0xFF]), bytes([sector, 0, 0, 0])):
            with suppress(Refused):
                self._raw(packet, Secrecy(len(packet)))

    def exchange_frame(self, frame: bytes) -> bytes:
        return self._raw(frame)

    def read_topaz(self) -> bytes:
        data = self._to_topaz(_TOPAZ_READ_ALL, 0, 0)
        if len(data) < _TOPAZ_SIZE:
            raise Refused(f"{len(data)} bytes are no Topaz")
        return data[-_TOPAZ_SIZE:]  # After its two header bytes.

    def write_topaz(self, address: int, value: int) -> None:
        self._to_topaz(_TOPAZ_WRITE, address, value)

    def _to_topaz(self, command: int, address: int, value: int) -> bytes:
        # The whole frame, as nfcpy sends it, so that the chip need not add the UID.
        frame = bytes([command, address, value]) + self._uid
        return self._to_card(frame, COMMAND_AND_ADDRESS, size=None)

    def exchange_felica(self, frame: bytes) -> bytes:
        return self._to_card(frame, size=None)

    def check_presence(self) -> None:
        shown = Secrecy(2)  # Not the reply: the card may send its last block again.
        if self._family is Family.B:
            try:
                self._raw(_R_NAK_FOR_CID_1, shown)  # The chip gives it CID 1, if it takes one.
                return
            except Garbled:
                raise
            except Refused:
                pass
        self._raw(_R_NAK, shown)

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        while len(apdu) > _CHUNK:
            self._exchange(_TARGET | _MORE, apdu[:_CHUNK], timeout)
            apdu = apdu[_CHUNK:]
        more, response = self._exchange(_TARGET, apdu, timeout)
        while more:
            more, part = self._exchange(_TARGET, b"", timeout)
            response += part
            if len(response) > self.max_reply or (more and not part):
                raise Refused("a response without end")
        return response

    def _read(self, block: int, shown: Secrecy) -> bytes:
        data = self._to_card(bytes([Mifare.READ, block]), shown, BLOCK_SIZE)
        if len(data) != BLOCK_SIZE:
            raise Refused(f"{len(data)} bytes are no block")
        return data

    def _to_card(self, frame: bytes, shown: Secrecy = SECRET, size: int | None = 0) -> bytes:
        """`size` is that of the card's answer, if it is known."""
        sizes = None if size is None else range(1, size + 2)
        data = bytes([_TARGET]) + frame
        shown = shown.shifted(1, 1)
        self._take_back()
        return self._after_status(
            self.link.ask(Command.IN_DATA_EXCHANGE, data, sizes=sizes, secrecy=shown)
        )

    def _exchange(
        self, target: int, frame: bytes, timeout: float, shown: Secrecy | None = None
    ) -> tuple[bool, bytes]:
        """Whether more follows, and the card's reply."""
        request = bytes([target]) + frame
        self._take_back()
        reply = self.link.ask(Command.IN_DATA_EXCHANGE, request, timeout, secrecy=shown)
        data = self._after_status(reply)
        return bool(reply[0] & _MORE), data

    def _raw(self, frame: bytes, shown: Secrecy = SECRET) -> bytes:
        self._take_back()
        return self._after_status(
            self.link.ask(Command.IN_COMMUNICATE_THRU, frame, secrecy=shown.shifted(0, 1))
        )

    def _after_status(self, reply: bytes) -> bytes:
        if not reply or reply[0] & _ERROR:
            raise pn53x_status.failure(reply[:1], self._family)
        return reply[1:]
