"""Bringing a module into service, time and again, and leaving it as it was found."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from bridge.errors import BridgeError, NotThereYet
from bridge.modules import baud
from bridge.modules.driver import Driver
from bridge.modules.search import Search, Wiring
from bridge.wire.port import Port, SerialPort
from bridge.wire.ports import is_ambiguous
from ifd.errors import LinkDown, retry
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

_THOROUGH_EVERY = 8
"""A lost module is most likely to come back as it was, but another may take its place."""


@dataclass(frozen=True, slots=True)
class Connection:
    """A started module on an open port."""

    name: str
    driver: Driver
    port: Port


class Connector:
    """Remembers, from one connection to the next, what the module and its line are like."""

    def __init__(
        self, wiring: Wiring, clock: Clock, open_port: Callable[[str], Port] = SerialPort
    ) -> None:
        self._wiring = wiring
        self._clock = clock
        self._open_port = open_port
        self._port: Port | None = None
        self._last: tuple[str, int] | None = None
        self._tries = 0
        self._home_rate = 0
        self._too_fast = False

    def connect(self) -> Connection:
        """A silent port stays open until the next try, so that no other bridge takes it."""
        self.release()
        if is_ambiguous(self._wiring.port):
            raise NotThereYet(
                f"Two adapters have the name {self._wiring.port}, so it may lead to another "
                "module. Use the name under /dev/serial/by-path; see `ifdbridge probe`."
            )
        self._port = port = self._open_port(self._wiring.port)
        try:
            name, driver = self._find(Search(self._wiring, port, self._clock))
            self._choose_rate(driver)
            retry(driver.start)
        except LinkDown as error:
            self.release()
            raise NotThereYet(f"Lost {self._wiring.port}: {error}. Check the cable.") from error
        self._last, self._tries = (name, port.baud), 0
        return Connection(name, driver, port)

    def disconnect(self, connection: Connection) -> None:
        """Turn the field off, and restore the baud rate."""
        with suppress(LinkDown):
            retry(partial(connection.driver.set_field, False))
            baud.move(connection.driver, self._home_rate, self._clock)
        self.release()

    def release(self) -> None:
        """While a dead port is open, its adapter cannot come back under the same name."""
        if self._port is not None:
            self._port.close()
            self._port = None

    def _find(self, search: Search) -> tuple[str, Driver]:
        self._tries += 1
        if self._last and self._tries % _THOROUGH_EVERY:
            return search.quick(*self._last)
        name, driver = search.thorough()
        if self._last and name != self._last[0]:
            self._home_rate, self._too_fast = 0, False
        return name, driver

    def _choose_rate(self, driver: Driver) -> None:
        port, wanted = driver.link.port, self._wiring.baud
        if self._wiring.leave_baud or not port.sets_baud:
            self._home_rate = port.baud
            return
        if not self._home_rate:
            left_raised = port.baud == baud.FAST != wanted and port.baud not in driver.factory_rates
            self._home_rate = driver.factory_rates[0] if left_raised else port.baud
        if wanted:
            self._stay_at(driver, wanted)
        elif self._too_fast:
            baud.move(driver, self._slow_rate(driver), self._clock)
        elif baud.FAST in driver.baud_codes and min(driver.factory_rates) < baud.FAST:
            self._speed_up(driver)

    def _stay_at(self, driver: Driver, rate: int) -> None:
        if rate != driver.link.port.baud and rate not in driver.baud_codes:
            raise BridgeError(baud.no_such_rate(type(driver), rate))
        if not baud.move(driver, rate, self._clock):
            self._fall_back(driver, rate, driver.link.port.baud)
            raise BridgeError(
                f"The {driver.title} does not answer at {rate} baud. Try a lower one."
            )

    def _speed_up(self, driver: Driver) -> None:
        if baud.move(driver, baud.FAST, self._clock) and baud.holds(driver):
            return
        slow, self._too_fast = self._slow_rate(driver), True
        self._fall_back(driver, baud.FAST, slow)
        log.warning("The line does not hold %d baud; staying at %d.", baud.FAST, slow)

    def _fall_back(self, driver: Driver, tried: int, safe: int) -> None:
        driver.link.port.baud = tried  # Unless it refused, that is where it is.
        if not baud.move(driver, safe, self._clock):
            raise LinkDown(f"nothing gets through at {tried} baud, so the module needs a restart")

    def _slow_rate(self, driver: Driver) -> int:
        return self._home_rate if self._home_rate < baud.FAST else min(driver.factory_rates)
