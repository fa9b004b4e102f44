"""Which baud rate a module is to run at, and which it gets back at the end."""

import logging

from bridge.errors import BridgeError
from bridge.modules import baud
from bridge.modules.driver import Driver
from bridge.modules.search import Wiring
from bridge.wire.port import Port
from ifd.errors import LinkDown
from ifd.module import Clock

log = logging.getLogger("ifdbridge")


class RateChoice:
    def __init__(self, wiring: Wiring, clock: Clock) -> None:
        self._wiring = wiring
        self._clock = clock
        self._home_rate = 0
        self._too_fast = False

    @property
    def has_fallen_back(self) -> bool:
        return self._too_fast

    def choose(self, driver: Driver) -> None:
        port, wanted = driver.serial_port, self._wiring.baud
        if port is None or self._wiring.leave_baud or not port.sets_baud:
            return
        if not self._home_rate:
            left_raised = port.baud == baud.FAST != wanted and port.baud not in driver.factory_rates
            self._home_rate = driver.factory_rates[0] if left_raised else port.baud
        if wanted:
            self._stay_at(driver, port, wanted)
        elif self._too_fast:
            baud.move(driver, port, self._slow_rate(driver), self._clock)
        elif baud.FAST in driver.baud_codes and min(driver.factory_rates) < baud.FAST:
            self._speed_up(driver, port)

    def restore(self, driver: Driver) -> None:
        if (port := driver.serial_port) and self._home_rate:
            baud.move(driver, port, self._home_rate, self._clock)

    def _stay_at(self, driver: Driver, port: Port, rate: int) -> None:
        if rate != port.baud and rate not in driver.baud_codes:
            raise BridgeError(baud.no_such_rate(type(driver), rate))
        if not baud.move(driver, port, rate, self._clock):
            self._fall_back(driver, port, rate, port.baud)
            raise BridgeError(
                f"The {driver.title} does not answer at {rate} baud. Try a lower one."
            )

    def _speed_up(self, driver: Driver, port: Port) -> None:
        if baud.move(driver, port, baud.FAST, self._clock) and baud.holds(driver):
            return
        slow, self._too_fast = self._slow_rate(driver), True
        self._fall_back(driver, port, baud.FAST, slow)
        log.warning("The line does not hold %d baud; staying at %d.", baud.FAST, slow)

    def _fall_back(self, driver: Driver, port: Port, tried: int, safe: int) -> None:
        port.baud = tried  # Unless it refused, that is where it is.
        if not baud.move(driver, port, safe, self._clock):
            raise LinkDown(f"nothing gets through at {tried} baud, so the module needs a restart")

    def _slow_rate(self, driver: Driver) -> int:
        return self._home_rate if self._home_rate < baud.FAST else min(driver.factory_rates)
