"""This file simulates the PN532's contactless interface unit (PN532/C1 data sheet, 8.6.23)."""

import binascii
from contextlib import suppress
from typing import NoReturn

from bridge.sim.cards import classic
from bridge.sim.cards.bit_rates import Rates
from bridge.sim.cards.card import CardError, Nak, NoAnswer
from bridge.sim.cards.crc import crc as crc_16
from bridge.sim.cards.ntag_i2c import SECTOR_SELECT
from bridge.sim.cards.type_a import REQA, WUPA, TypeACard, known_bits
from bridge.sim.modules.field import Field
from bridge.sim.modules.front_end import TypeAFrontEnd, is_ciphered

TX_MODE, RX_MODE, TX_CONTROL, MANUAL_RCV = 0x6302, 0x6303, 0x6304, 0x630D
STATUS_2, CONTROL, BIT_FRAMING = 0x6338, 0x633C, 0x633D

_CRC, _SPEED, _FRAMING, _DRIVERS, _NO_PARITY = 0x80, 0x70, 0x03, 0x03, 0x10
_CRYPTO1, _INITIATOR, _LAST_BITS = 0x08, 0x10, 0x07
TYPE_A, TYPE_B, FELICA_212, FELICA_424, JEWEL = 0x00, 0x03, 0x12, 0x22, 0x01
_FAMILIES = {
    **{rate << 4 | TYPE_A: "a" for rate in range(4)},
    **{rate << 4 | TYPE_B: "b" for rate in range(4)},
    FELICA_212: "felica",
    FELICA_424: "felica",
}
# A Topaz takes each byte as a frame of its own, which only the firmware does.
_FIRMWARE_FAMILIES = {**_FAMILIES, JEWEL: "topaz"}

_ACK, _NAK = b"\x0a", b"\x00"
# These commands, by code and length, take one frame on a simulated card and two on a real one.
_TWO_STEP = {
    (classic.AUTH_A, 12),
    (classic.AUTH_B, 12),
    (classic.WRITE, 18),
    (classic.DECREMENT, 6),
    (classic.INCREMENT, 6),
    (classic.RESTORE, 6),
    (SECTOR_SELECT[0], 3),
}


class CrcError(CardError):
    """This error means that a card's answer lacked the CRC that the PN532's receiver was set to
    check.
    """


def crc(family: str, data: bytes) -> bytes:
    """Return the two CRC bytes that follow `data` on the air, for FeliCa, type A or type B."""
    if family == "felica":
        return binascii.crc_hqx(data, 0).to_bytes(2)
    return (crc_16(data) if family == "a" else crc_16(data, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


class Ciu:
    """This class simulates the PN532's radio registers (its CIU), and their effect on raw card
    frames.

    A register that has no name in this file keeps what is written to it, and has no effect.
    """

    def __init__(self, field: Field, type_a: TypeAFrontEnd) -> None:
        self._field = field
        self._type_a = type_a
        self._registers = bytearray(0x10000)
        self._registers[TX_CONTROL] = 0x80
        self._mode = TYPE_A
        self.tune(TYPE_A)

    def read(self, address: int) -> int:
        if address == TX_CONTROL:
            return self._registers[address] & ~_DRIVERS | (_DRIVERS if self._field.on else 0)
        return self._registers[address]

    def write(self, address: int, value: int) -> None:
        if address == TX_CONTROL:
            self._field.drive(bool(value & _DRIVERS))
        elif address == STATUS_2:
            # Only an authentication sets this bit.
            value &= self._registers[address] | ~_CRYPTO1
        self._registers[address] = value
        self._follow_speeds()

    def tune(self, mode: int) -> None:
        """Set the PN532's radio registers for one card type, as the firmware does
        before a search.
        """
        registers = self._registers
        registers[TX_MODE] = registers[RX_MODE] = _CRC | mode
        registers[MANUAL_RCV] = registers[STATUS_2] = registers[BIT_FRAMING] = 0
        registers[CONTROL] = _INITIATOR
        self._mode, self._field.family = mode, _FIRMWARE_FAMILIES[mode]
        self._follow_speeds()

    def set_rates(self, rates: Rates) -> None:
        for address, rate in zip((TX_MODE, RX_MODE), rates, strict=True):
            self.write(address, self._registers[address] & ~_SPEED | rate << 4)

    def set_crypto1(self, on: bool) -> None:
        self._registers[STATUS_2] = _CRYPTO1 if on else 0

    def require_tuned(self) -> None:
        """Raise NoAnswer if the simulated PN532's radio registers do not suit the card that it
        found.

        The host may have changed the registers. The firmware's own exchanges do not restore them,
        so the card then hears only noise.
        """
        registers = self._registers
        self._field.family = _FIRMWARE_FAMILIES[self._mode]
        # A type A or B card decides by its own rates whether the speeds are right.
        fixed = _CRC | _FRAMING | (0 if self._mode in (TYPE_A, TYPE_B) else _SPEED)
        modes = {registers[mode] & fixed for mode in (TX_MODE, RX_MODE)}
        if modes != {_CRC | self._mode} or registers[BIT_FRAMING] & _LAST_BITS or self._garbles():
            self._send_noise()

    def transceive(self, frame: bytes) -> bytes:
        """Send the host's raw frame as the PN532's radio registers say, and return the card's
        answer.

        The registers decide the card type, and whether the chip adds and strips the CRC.
        """
        registers, field = self._registers, self._field
        family = _FAMILIES.get(registers[TX_MODE] & (_SPEED | _FRAMING), "")
        # ST's tags have type B's modulation, and a protocol of their own.
        present = {card.family for card in field.cards}
        is_sr = family == "b" and "sr" in present and "b" not in present
        field.family = "sr" if is_sr else family
        registers[CONTROL] &= ~_LAST_BITS
        if not frame:
            raise NoAnswer
        frame, bare = self._as_heard(family, frame)
        try:
            if family == "a" and frame in (REQA, WUPA):
                answer = field.overlay(frame).data
            elif family == "a":
                answer = self._type_a.transceive(frame)
            else:
                answer = field.transceive(field.family, frame)
            nibble = b"" if answer else _ACK
        except Nak:
            answer, nibble = b"", _NAK
        must_match = _FRAMING | (_SPEED if family == "felica" else 0)
        if (registers[TX_MODE] ^ registers[RX_MODE]) & must_match or self._lacks_crc(RX_MODE):
            raise NoAnswer
        if registers[RX_MODE] & _CRC:
            if nibble or bare:
                raise CrcError
            return answer
        if nibble:
            registers[CONTROL] |= 4
            return nibble
        return answer if bare else answer + crc(family, answer)

    def _as_heard(self, family: str, frame: bytes) -> tuple[bytes, bool]:
        """Return the command that a card decodes from a PN532's raw frame, and whether it has no
        CRC.

        The answer to a command without a CRC has none either. Raises NoAnswer for an invalid frame.
        """
        bits = self._registers[BIT_FRAMING] & _LAST_BITS
        if self._garbles() or self._lacks_crc(TX_MODE):
            self._send_noise()
        if self._registers[TX_MODE] & _CRC:
            frame += crc(family, frame)
        if family == "a" and _goes_bare(frame) and bits == (7 if len(frame) == 1 else frame[1] & 7):
            return frame, True
        cards = [card for card in self._field.cards if isinstance(card, TypeACard)]
        if family == "a" and any(card.takes_bare(frame, bits) for card in cards):
            return frame, True
        frame, checksum = frame[:-2], frame[-2:]
        if bits or not frame or checksum != crc(family, frame):
            self._send_noise()
        if family == "a" and (_goes_bare(frame) or (frame[0], len(frame)) in _TWO_STEP):
            self._send_noise()
        return frame, False

    def _follow_speeds(self) -> None:
        self._field.rates = self._registers[TX_MODE] >> 4 & 7, self._registers[RX_MODE] >> 4 & 7

    def _lacks_crc(self, address: int) -> bool:
        """Return whether a PN532's TxMode or RxMode register has the CRC off at a rate that needs
        it.

        Above 106 kbit/s, types A and B need the chip's own CRC.
        """
        mode = self._registers[address]
        return bool(mode & _SPEED) and not mode & _CRC and self._field.family != "felica"

    def _garbles(self) -> bool:
        """Return whether the PN532's parity or Crypto1 setting makes its frames unreadable to the
        card.
        """
        parity_off = bool(self._registers[MANUAL_RCV] & _NO_PARITY)
        crypto1_on = bool(self._registers[STATUS_2] & _CRYPTO1)
        return parity_off or crypto1_on != is_ciphered(self._field)

    def _send_noise(self) -> NoReturn:
        """Send an unreadable frame to the cards, and raise NoAnswer since none answers it.

        A selected type A card loses its selection on such a frame.
        """
        with suppress(CardError):
            self._field.transceive(self._field.family, b"")
        raise NoAnswer


def _goes_bare(frame: bytes) -> bool:
    """Return whether a type A frame is sent without a CRC, as requests and anticollision frames
    are.
    """
    return frame in (REQA, WUPA) or known_bits(frame) is not None
