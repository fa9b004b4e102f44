"""The eNetPad: Classic, Ultralight and NTAG, ISO 14443-4 A and B, FeliCa."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from atr.card import Card, Family
from bridge.modules.cards import pn53x_status, pn53x_targets, secrecy
from bridge.modules.cards.antenna import Antenna
from bridge.modules.cards.finder import CardFinder
from bridge.modules.cards.mifare import RenumberedMifare
from bridge.modules.driver import Driver, DriverOptions
from bridge.modules.enetpad.protocol import (
    ACTIVATING,
    AUTHENTICATION_FAILED,
    POLLING,
    Command,
    ENetPadFraming,
)
from bridge.modules.framing.pn53x import BAUD_CODES
from bridge.modules.front_end.frames import Answer
from bridge.modules.iso14443.iso_dep import IsoDep
from bridge.modules.speed.baud import LineSpeed
from bridge.wire.link import MEMORY_TIMEOUT, Link
from bridge.wire.message import Request
from bridge.wire.port import Port
from bridge.wire.trace import SECRET, Secrecy
from ifd.effort import EFFORT
from ifd.errors import Refused
from ifd.formats.crc import with_crc
from ifd.formats.opcodes import Mifare
from ifd.formats.trailer import Key
from ifd.formats.type2 import NtagCommand
from ifd.formats.value import amount_bytes
from ifd.module import BASE_RATE, Clock

_SHORTEST_WAIT = 1
"""Seconds. 0 would mean 15."""
_TARGET = 0x01
_FRAME_SIZE = 64
"""A PN53x's FIFO."""


@dataclass(slots=True)
class _BareFrames:
    """Data exchange as a `FrontEnd` for whole frames. The chip has a CRC of its own."""

    exchange: Callable[..., bytes]
    family: Family = Family.A
    rate: int = BASE_RATE

    def transceive(
        self, frame: bytes, timeout: float, last_bits: int = 0, align: int = 0
    ) -> Answer:
        reply = self.exchange(frame[:-2], timeout=timeout + MEMORY_TIMEOUT, host_chains=True)
        return Answer(with_crc(reply))


class ENetPad(Driver):
    title = "eNetPad"
    factory_rates = (9600,)
    baud_codes = BAUD_CODES
    raised_rates = (115200,)
    families = tuple(POLLING)
    quick_families = (Family.A,)
    activating_commands = ACTIVATING
    proves_keys = True
    max_apdu, max_reply = 261, 258
    link: Link

    _family, _uid = Family.A, b""
    _tcl_polling_works = _host_sends_rats = False
    _host_chains = False
    """Whether the active card has had its RATS from the host."""

    def __init__(self, wire: Port, clock: Clock, options: DriverOptions) -> None:
        self.wire, self.link = wire, Link(wire, clock, ENetPadFraming(wire))
        self._iso_dep = IsoDep(_BareFrames(self._exchange), clock, _FRAME_SIZE)
        self.speed = LineSpeed(self.link, clock, self._request_rate)
        self.antenna = Antenna(self._switch_field, clock)
        self.finder = CardFinder(
            self.antenna,
            clock,
            select=self._select,
            halt=partial(self.link.attempt, Command.HALT),
            request_ats=self._request_ats,
            poll_other=lambda family, _: self._wait_for(family),
            trials=EFFORT.slow_trials,
            other_polls_persist=True,
        )
        mifare = RenumberedMifare(
            self.link,
            Command.AUTHENTICATION,
            Command.READ_BLOCK,
            Command.WRITE_BLOCK,
            Command.WRITE_4BYTE_BLOCK,
        )
        self.read_block, self.write_block = mifare.read_block, mifare.write_block
        self.read_pages, self.write_page = mifare.read_pages, mifare.write_page
        self.exchange_frame = self.exchange_felica = self._exchange

    def answers(self) -> bool:
        return self.link.probe(Request(Command.READ_BLOCK, b"\0")) is not None

    def _request_rate(self, rate: int) -> bool:
        return self.link.request_rate(Command.SET_BAUD_RATE, BAUD_CODES[rate])

    def _switch_field(self, on: bool) -> None:
        if not on:  # Any select turns it on.
            self.link.attempt(Command.RF_OFF)

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        card = pn53x_targets.type_a(self.link.attempt(Command.SELECT_SINGLE_TAG) or b"")
        self._family, self._uid = Family.A, card.uid if card else b""
        return card

    def _request_ats(self, card: Card) -> bytes | None:
        """Until DE has found a card, each failure passes the turn between it and the host."""
        ats = self._send_rats(card) if self._host_sends_rats else self._poll_for_ats(card)
        if ats is None:
            self._host_sends_rats = not (self._host_sends_rats or self._tcl_polling_works)
            self.antenna.cycle()  # Some card may have taken RATS.
        return ats

    def _send_rats(self, card: Card) -> bytes | None:
        self._host_chains = True
        return self._iso_dep.request_ats(card)

    def _poll_for_ats(self, card: Card) -> bytes | None:
        # The command polls by itself. A select before it sends this card to idle, so that it
        # answers that poll's first request, as no card that the select has woken does.
        self.link.attempt(Command.SELECT_SINGLE_TAG)
        found = self._wait_for(Family.A)
        self._tcl_polling_works |= found is not None
        return found.ats if found and found.uid == card.uid else None

    def _wait_for(self, family: Family) -> Card | None:
        """Blocks for its whole second if nobody is there."""
        self._family = family
        self._host_chains, timeout = False, _SHORTEST_WAIT + MEMORY_TIMEOUT
        listing = self.link.attempt(POLLING[family], bytes([_SHORTEST_WAIT]), timeout)
        return pn53x_targets.first_listed(family, listing or b"")

    def authenticate(self, block: int, key: Key) -> None:
        frame, shown = bytes([key.type, block]) + key.secret, secrecy.COMMAND_AND_ADDRESS
        result = self.link.exchange(Request(Command.AUTHENTICATION, frame), shown).status
        if result == AUTHENTICATION_FAILED:
            raise Refused("a wrong key")
        if result:  # It is the module that has refused, so ask the chip inside.
            self._exchange(frame + self._uid[-4:], shown)

    def increment(self, block: int, amount: int) -> None:
        self.link.ask(Command.ADJUST_VALUE, bytes([Mifare.INCREMENT, block]) + amount_bytes(amount))

    def decrement(self, block: int, amount: int) -> None:
        self.link.ask(Command.ADJUST_VALUE, bytes([Mifare.DECREMENT, block]) + amount_bytes(amount))

    def ntag_command(self, frame: bytes) -> bytes:
        return self._exchange(frame, secrecy.of_ntag_command(frame))

    def select_sector(self, sector: int) -> None:
        self._exchange(bytes([NtagCommand.SECTOR_SELECT, 0xFF]), Secrecy(2))
        with suppress(Refused):  # The tag confirms by silence.
            self._exchange(bytes([sector, 0, 0, 0]), Secrecy(4))

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        if self._host_chains:
            return self._iso_dep.exchange(apdu, timeout)
        return self._exchange(apdu, timeout=timeout)

    def _exchange(
        self,
        frame: bytes,
        shown: Secrecy = SECRET,
        timeout: float = MEMORY_TIMEOUT,
        host_chains: bool = False,
    ) -> bytes:
        data = bytes([host_chains, _TARGET]) + frame
        reply = self.link.ask(
            Command.DATA_EXCHANGE, data, secrecy=shown.shifted(2, 1), timeout=timeout
        )
        if reply[:1] != b"\0":
            raise pn53x_status.failure(reply[:1], self._family)
        return reply[1:]
