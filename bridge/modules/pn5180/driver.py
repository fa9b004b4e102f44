"""Drives the PN5180, a bare front end for ISO 14443 A and B, FeliCa and ISO 15693."""

from atr.card import Card, Family
from bridge.modules.air import type_a
from bridge.modules.driver import DriverOptions
from bridge.modules.front_end_driver import FrontEndDriver
from bridge.modules.line_speed import LineSpeed
from bridge.modules.pn5180.chip import Pn5180Chip
from bridge.modules.pn5180.host_interface import HostInterface
from bridge.modules.pn5180.start_up import TRIED
from bridge.wire.bus import Bus, SpiDevice
from ifd.module import Clock


class Pn5180(FrontEndDriver):
    """The driver of NXP's PN5180 on SPI, for ISO 14443 A and B, FeliCa and ISO 15693 cards."""

    title = "PN5180"
    factory_rates = ()
    buses = (Bus.SPI,)
    families = quick_families = (Family.A, Family.ISO15693, Family.B, Family.FELICA)
    hears_noise_in = families
    must_be_ruled_out = has_busy_line = True
    wire: SpiDevice
    link: Pn5180Chip

    def __init__(self, wire: SpiDevice, clock: Clock, options: DriverOptions) -> None:
        chip = Pn5180Chip(HostInterface(wire, clock), clock)
        super().__init__(chip, clock, options)
        self.wire, self.speed = wire, LineSpeed(chip, clock)

    @staticmethod
    def wiring_hint(bus: Bus | None) -> str:
        return (
            "it has both 5 V and 3.3 V, its RST pin (RESET) is high, "
            "and BUSY goes to the pin that --busy-pin names, which is the usual wiring"
        )

    def start(self) -> None:
        self.link.reset()
        super().start()
        type_a.halt(self.link)  # No card answers HLTA, so this tests the chip's timer.

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        self.link.host.pauses.allow_trials(TRIED)  # No command for a card is under way.
        return super().poll(family, prefer_iso_dep)

    def serial_number(self) -> str:
        return self.link.die_identifier().hex().upper()
