"""What an application has set up in the chip: registers, time-outs, retries and flags.

A reset or a power-down replaces it whole, so whatever a program can set or begin belongs here.
None of it touches the module, whose driver has its own needs. It shapes what the application
asks for, and a real chip gets it just before a command that is passed on to it.
"""

from dataclasses import dataclass

from atr.card import Family
from ifd.formats.pn532 import Register

FOR_EVER = 0xFF
USUAL_SEARCH, LONGEST_SEARCH = 5.0, 30.0
"""Seconds that the chip may wait for a card. The program that asked may have died meanwhile."""

_CRC, _NO_PARITY, _LAST_BITS, _FRAMING, _INITIATOR = 0x80, 0x10, 0x07, 0x03, 0x10
_MODE_OF = {Family.FELICA: 0x92, Family.B: 0x83}
SETTINGS = {*range(0x6301, 0x6320), Register.BIT_FRAMING, Register.COLL} - {Register.TX_CONTROL}
"""The others act at once, or change by themselves."""
_AT_START: dict[int, int] = {Register.CONTROL: _INITIATOR, Register.TX_CONTROL: 0x83}
_RETUNED = (Register.TX_MODE, Register.RX_MODE, Register.MANUAL_RCV, Register.BIT_FRAMING)


@dataclass(frozen=True, slots=True)
class Framing:
    """What the reader does to a raw frame and its answer."""

    adds_crc: bool = True
    checks_crc: bool = True
    parity: bool = True
    last_bits: int = 0
    """Of the last byte that is sent. 0 is all eight."""

    def registers(self, family: Family) -> dict[int, int]:
        mode = _MODE_OF.get(family, _CRC) & ~_CRC
        return {
            Register.TX_MODE: mode | _CRC * self.adds_crc,
            Register.RX_MODE: mode | _CRC * self.checks_crc,
            Register.MANUAL_RCV: 0 if self.parity else _NO_PARITY,
            Register.BIT_FRAMING: self.last_bits,
        }


class Setup:
    def __init__(self, card_timeout: float) -> None:
        self.card_timeout = card_timeout
        self.chip_timeout = USUAL_SEARCH
        self.registers: dict[int, int] = {}
        self.real_registers: set[int] = set()
        """Those that a real chip got for the last frame."""
        self.real_has_answered = False
        self.timings = b""
        self.activation_retries = 1
        self.automatic_rats = True
        self.received_bits = 0
        self.first_half = b""
        """The start of a card command in two parts. The card gets it only with the second."""
        self._family = Family.A

    def set_timeout(self, seconds: float) -> None:
        self.card_timeout, self.chip_timeout = seconds, min(seconds, LONGEST_SEARCH)

    def tune(self, family: Family) -> None:
        """As the chip does when it activates a card."""
        self._family = family
        for address in _RETUNED:
            self.registers.pop(address, None)

    def read(self, address: int) -> int:
        usual = Framing().registers(self._family) | _AT_START
        value = self.registers.get(address, usual.get(address, 0))
        return value & ~_LAST_BITS | self.received_bits if address == Register.CONTROL else value

    @property
    def framing(self) -> Framing:
        return Framing(
            adds_crc=bool(self.read(Register.TX_MODE) & _CRC),
            checks_crc=bool(self.read(Register.RX_MODE) & _CRC),
            parity=not self.read(Register.MANUAL_RCV) & _NO_PARITY,
            last_bits=self.read(Register.BIT_FRAMING) & _LAST_BITS,
        )

    def speaks(self, family: Family) -> bool:
        """Whether a card of this family would understand a raw frame."""
        if Register.TX_MODE not in self.registers:
            return True
        return self.read(Register.TX_MODE) & _FRAMING == _MODE_OF.get(family, 0) & _FRAMING

    @property
    def family(self) -> Family:
        """That of a raw frame."""
        return next(filter(self.speaks, (self._family, *_MODE_OF)), Family.A)

    def changed_settings(self) -> dict[int, int]:
        usual = Framing().registers(self._family)
        changed = self.registers.items()
        return {at: value for at, value in changed if at in SETTINGS and value != usual.get(at)}
