"""Drives the RC522, a bare front end for type A cards."""

import math

from atr.card import Family
from bridge.modules.driver import DriverOptions
from bridge.modules.front_end_driver import FrontEndDriver
from bridge.modules.line_speed import LineSpeed
from bridge.modules.rc522.buses import ADDRESS, registers_on
from bridge.modules.rc522.chip import Mfrc522
from bridge.modules.rc522.registers import BAUD_CODES, FACTORY_RATE, USUAL_GAIN
from bridge.wire.bus import Bus
from bridge.wire.opening import Wire, serial_port
from ifd.module import Clock


class Rc522(FrontEndDriver):
    """The driver of the RC522 board, an MFRC522 chip for type A cards on SPI, I2C or a UART."""

    title = "RC522"
    factory_rates = (FACTORY_RATE,)
    baud_codes = BAUD_CODES
    raised_rates = (115200,)
    buses, i2c_address = (Bus.I2C, Bus.SPI), ADDRESS
    families = quick_families = hears_noise_in = (Family.A,)
    gain = USUAL_GAIN
    link: Mfrc522

    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        chip = Mfrc522(registers_on(wire, clock), serial_port(wire), clock)
        super().__init__(chip, clock, options)
        self.wire, self.speed = wire, LineSpeed(chip, clock, chip.request_rate)

    @staticmethod
    def wiring_hint(bus: Bus | None) -> str:
        return "it has 3.3 V and its RST pin is high"

    def set_gain(self, decibels: int) -> None:
        self.gain = self.link.gain = decibels

    @property
    def _may_raise_the_rate(self) -> bool:
        # Above the base rate the chip makes the CRC, which then no longer covers the bus.
        return self.link.last_fault == -math.inf
