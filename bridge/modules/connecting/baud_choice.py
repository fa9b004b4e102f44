"""Chooses the baud rate for a module, and restores its original rate at the end."""

import logging
import math
import re
from contextlib import suppress
from functools import partial
from itertools import takewhile

from bridge.errors import BridgeError
from bridge.filesystem import real_path
from bridge.modules.connecting.line_memory import LineMemory
from bridge.modules.driver import Driver
from bridge.modules.line_speed import FAST, FaultCount, port_can_do
from bridge.modules.wiring import Wiring
from bridge.wire.port import Port
from ifd.errors import LinkDown
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

_MINI_UART = re.compile(r"/dev/ttyS\d+")
"""A Raspberry Pi's mini UART, which cannot exceed `FAST` baud and does not report that."""


class RateChoice:
    """Raises an RFID module's baud rate as far as its serial connection stays reliable.

    It restores the original rate when the module is disconnected.
    """

    def __init__(self, wiring: Wiring, clock: Clock) -> None:
        self._wiring = wiring
        self._memory = LineMemory(wiring.port, "highest_baud")
        self._home_rate = 0
        self._ceiling: int | None = None
        """The highest baud rate that this line has carried, once a higher one has failed."""
        self._faults = FaultCount(clock)

    @property
    def has_fallen_back(self) -> bool:
        """Whether a baud rate has failed on the module's serial port, so a lower one is used."""
        return self._ceiling is not None

    def choose(self, driver: Driver) -> None:
        """Set a newly found module to the user's baud rate, or to the highest that works."""
        port, wanted = driver.serial_port, self._wiring.baud
        if port is None or self._wiring.leave_baud or not port.sets_baud:
            return
        if not self._home_rate:
            left_raised = port.baud != wanted and port.baud in (
                *driver.raised_rates,
                *driver.risky_rates,
            )
            is_own = port.baud in driver.factory_rates or not left_raised
            self._home_rate = port.baud if is_own else driver.factory_rates[0]
        if wanted:
            self._stay_at(driver, port, wanted)
        elif driver.raised_rates:
            self._climb(driver, port)
        self._faults.restart(driver.link)

    def review(self, driver: Driver) -> None:
        """Lower the module's baud rate to the next lower one after many recent serial errors.

        The card in the RF field keeps its state.
        """
        if not self._faults.is_high(driver.link) or self._wiring.baud:
            return
        port = driver.serial_port
        if port and port.sets_baud and port.baud > FAST and port.baud in driver.raised_rates:
            failing, self._ceiling = port.baud, self._below(driver, port.baud)
            with suppress(LinkDown):  # The next command will report a dead link.
                self._fall_back(driver, port, failing, self._ceiling)
                log.warning("The line has errors at %d baud; going down to %d.", failing, port.baud)

    def restore(self, driver: Driver) -> None:
        """Set the module back to the baud rate that it had before this process raised it."""
        if (port := driver.serial_port) and self._home_rate:
            driver.speed.move(port, self._home_rate)

    def _stay_at(self, driver: Driver, port: Port, rate: int) -> None:
        if rate != port.baud and rate not in driver.baud_codes:
            raise BridgeError(no_such_rate(type(driver), rate))
        if not driver.speed.move(port, rate):
            self._fall_back(driver, port, rate, port.baud)
            raise BridgeError(
                f"The {driver.title} does not answer at {rate} baud. Try a lower one."
            )

    def _climb(self, driver: Driver, port: Port) -> None:
        """Raise the module's baud rate through each rate in turn, sending test frames at each.

        After a failure, the module then has to go back only one rate over the unreliable
        connection.
        """
        steps = self._steps(driver, port)
        if port.baud not in (self._slow_rate(driver), *steps):
            driver.speed.move(port, self._slow_rate(driver))
        for rate in (each for each in steps if each >= port.baud):
            if not (driver.speed.move(port, rate) and driver.speed.holds()):
                self._give_up(driver, port, rate)
                return

    def _steps(self, driver: Driver, port: Port) -> list[int]:
        ceiling = self._ceiling or math.inf
        if min(ceiling, max(driver.raised_rates)) > FAST:
            ceiling = min(ceiling, self._highest_to_risk(port))
        rates = (rate for rate in driver.raised_rates if rate <= ceiling)
        return list(takewhile(partial(port_can_do, port), rates))

    def _highest_to_risk(self, port: Port) -> float:
        """Return the highest baud rate that it is safe to try on a serial port.

        A rate above 115200 can leave the module unreachable, so it is tried only if a failure can
        be recorded on disk.
        """
        if _MINI_UART.fullmatch(str(real_path(port.name))):
            return FAST
        highest = self._memory.recall() or math.inf
        if highest > FAST and not self._memory.can_keep():
            log.warning(
                "Cannot write %s, where a rate that fails is noted; not going above %d baud.",
                self._memory,
                FAST,
            )
            return FAST
        return highest

    def _give_up(self, driver: Driver, port: Port, rate: int) -> None:
        self._ceiling = safe = self._below(driver, rate)
        is_kept = rate > FAST and self._memory.keep(safe)
        self._fall_back(driver, port, rate, safe)
        hint = f" To try again, remove {self._memory}." if is_kept else ""
        log.warning("The line does not hold %d baud; staying at %d.%s", rate, safe, hint)
        if safe in driver.raised_rates and not driver.speed.holds():
            self._give_up(driver, port, safe)

    def _below(self, driver: Driver, rate: int) -> int:
        return max(
            (self._slow_rate(driver), *(each for each in driver.raised_rates if each < rate))
        )

    def _fall_back(self, driver: Driver, port: Port, tried: int, safe: int) -> None:
        port.baud = tried  # Unless it refused the change, the module is at this rate.
        if not driver.speed.move(port, safe):
            raise LinkDown(f"nothing gets through at {tried} baud, so the module needs a restart")

    def _slow_rate(self, driver: Driver) -> int:
        is_slow = self._home_rate < min(driver.raised_rates)
        return self._home_rate if is_slow else min(driver.factory_rates)


def rates_of(driver: type[Driver]) -> tuple[int, ...]:
    """Return all the baud rates at which a kind of module can run."""
    return tuple(driver.baud_codes or driver.factory_rates)


def no_such_rate(driver: type[Driver], rate: int) -> str:
    """Return the error message for a baud rate that a module lacks, with the rates it has."""
    rates = ", ".join(map(str, rates_of(driver)))
    return f"The {driver.title} cannot run at {rate} baud. It has {rates}."
