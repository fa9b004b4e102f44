"""The RC522: Classic, Ultralight and NTAG, ISO 14443-4 A at any length, and any bits.

It is a bare front end, so the host does what the other modules do inside.
"""

import math
from functools import partial

from atr.card import Card, Family, Kind, kind_of_sak
from bridge.modules.cards.antenna import Antenna
from bridge.modules.cards.finder import CardFinder
from bridge.modules.driver import Driver, DriverOptions
from bridge.modules.iso14443 import type_a
from bridge.modules.iso14443.air_rate import AirRate
from bridge.modules.iso14443.iso_dep import MAX_RESPONSE, IsoDep
from bridge.modules.iso14443.mifare import TIMEOUT, MifareOnTheAir
from bridge.modules.rc522.buses import ADDRESS, registers_on
from bridge.modules.rc522.chip import Mfrc522
from bridge.modules.rc522.registers import BAUD_CODES, FACTORY_RATE, FIFO_SIZE, USUAL_GAIN
from bridge.modules.speed.baud import LineSpeed
from bridge.wire.bus import Bus
from bridge.wire.opening import Wire, serial_port
from bridge.wire.trace import trace
from ifd.effort import EFFORT
from ifd.errors import Garbled, Refused, WrongLength
from ifd.formats.trailer import Key
from ifd.module import Clock

_RAW_TIMEOUT = 0.08


class Rc522(Driver):
    title = "RC522"
    factory_rates = (FACTORY_RATE,)
    baud_codes = BAUD_CODES
    raised_rates = (115200,)
    buses, i2c_address = (Bus.I2C, Bus.SPI), ADDRESS
    takes_any_byte = proves_keys = raises_air_rate = True
    families = quick_families = hears_noise_in = (Family.A,)
    activating_commands = frozenset(range(0x100))
    max_apdu, max_reply = 65544, MAX_RESPONSE
    gain = USUAL_GAIN
    link: Mfrc522
    air: AirRate

    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        self.wire, self._clock, self._uid = wire, clock, b""
        self.link = chip = Mfrc522(registers_on(wire, clock), serial_port(wire), clock)
        iso_dep = IsoDep(chip, clock, FIFO_SIZE, options.air_rate)
        self.air = iso_dep.air
        self.speed = LineSpeed(chip, clock, chip.request_rate)
        self.antenna = Antenna(chip.set_field, clock)
        self.finder = CardFinder(
            self.antenna,
            clock,
            select=self._select,
            halt=partial(type_a.halt, chip),
            request_ats=iso_dep.request_ats,
            deselect=iso_dep.deselect,
            trials=EFFORT.bare_trials,
            selects_by_uid=True,
            checks_presence=True,
            dark_after_restart=self.title,
        )
        mifare = MifareOnTheAir(chip)
        self.read_block, self.write_block = mifare.read_block, mifare.write_block
        self.read_pages, self.write_page = mifare.read_pages, mifare.write_page
        self.ntag_command, self.select_sector = mifare.ntag_command, mifare.select_sector
        self.transfer_value, self.exchange_frame = mifare.transfer_value, mifare.exchange_frame
        self.exchange_apdu, self.check_presence = iso_dep.exchange, iso_dep.check_presence

    @property
    def spare_tries(self) -> int:
        return EFFORT.bus_refusals[self._clock.now() < self.link.last_fault + EFFORT.weak_for]

    def answers(self) -> bool:
        return self.link.is_there()

    def set_gain(self, decibels: int) -> None:
        self.gain = self.link.gain = decibels

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        self.air.fall_back()
        card = self.finder.poll(family, prefer_iso_dep)
        if card is None or card.kind is not Kind.ISO_DEP_A:
            return card
        card = self.finder.try_r_nak(card, self.check_presence)
        # Above the base rate the chip makes the CRC, which then no longer covers the bus.
        if card and self.link.last_fault == -math.inf:
            return self.air.try_on(card, self.wake, self.check_presence)
        return card

    def _select(self, wanted: Card | None, wake: bool) -> Card | None:
        self.link.end_cipher()
        try:
            atqa = type_a.request(self.link, wake)
            if wanted and wanted.keeps_uid_in(self.field_resets):
                self._uid, sak = wanted.uid, self._select_by_uid(wanted.uid)
            else:
                self._uid, sak = type_a.select_any(self.link)
            return Card(kind_of_sak(sak), self._uid, atqa, sak)
        except Garbled:
            raise
        except Refused:
            return None

    def _select_by_uid(self, uid: bytes) -> int:
        try:
            return type_a.select(self.link, uid)
        except Refused:
            self.finder.needs_most_tries = True  # Some card has answered the request.
            raise

    def authenticate(self, block: int, key: Key) -> None:
        trace.debug("> %02X %02X ** ** ** ** ** **", key.type, block)
        frame = bytes([key.type, block]) + key.secret + self._uid[-4:]
        self.link.authenticate(frame, TIMEOUT)

    def exchange_bits(
        self, frame: bytes, last_bits: int, parity: bool, disturbs: bool
    ) -> tuple[bytes, int]:
        if len(frame) > FIFO_SIZE:
            raise WrongLength
        self.antenna.cards_are_disturbed |= disturbs
        if last_bits:
            self.link.end_cipher()
        answer = self.link.transceive(frame, _RAW_TIMEOUT, last_bits, parity=parity)
        if answer.collision and not last_bits:
            raise Refused("several cards answered")
        return answer.data, answer.last_bits
