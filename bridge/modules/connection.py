"""Finding a module on a port, and leaving it as it was found."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from bridge.errors import BridgeError, NotThereYet
from bridge.modules.catalog import DRIVERS
from bridge.modules.driver import Driver, DriverOptions
from bridge.modules.port import Port, SerialPort
from ifd.clock import Clock
from ifd.errors import LinkDown
from ifd.sessions.session import insist

_ROUNDS = 2
"""One lost frame must not hide a module."""


@dataclass(frozen=True, slots=True)
class Wiring:
    """Where a module is, and what is known about it."""

    port: str
    module: str
    baud: int | None = None
    options: DriverOptions = field(default_factory=DriverOptions)


class Connection:
    """A started module on an open port."""

    def __init__(
        self, wiring: Wiring, clock: Clock, open_port: Callable[[str], Port] = SerialPort
    ) -> None:
        self._wiring = wiring
        self._clock = clock
        self.port = open_port(wiring.port)
        try:
            self.name, self.driver = self._find()
            insist(self.driver.start)
        except BaseException as error:
            self.port.close()
            if isinstance(error, LinkDown):
                raise NotThereYet(f"Lost {wiring.port}: {error}. Check the cable.") from error
            raise

    def close(self) -> None:
        with suppress(LinkDown):
            insist(partial(self.driver.set_field, False))
        self.port.close()

    def _find(self) -> tuple[str, Driver]:
        name, port = self._wiring.module, self._wiring.port
        if found := self._search([name] * _ROUNDS):
            return found
        if other := self._search(other for other in DRIVERS if other != name):
            raise BridgeError(
                f"The module on {port} is no {DRIVERS[name].title}: "
                f"it answers as {other[1].title}. Use --module {other[0]}."
            )
        rates = " or ".join(map(str, self._rates(name)))
        raise NotThereYet(
            f"No answer from a {DRIVERS[name].title} on {port} at {rates} baud. "
            "Check its power, and that TX and RX are crossed."
        )

    def _search(self, names: Iterable[str]) -> tuple[str, Driver] | None:
        for name in names:
            for rate in self._rates(name):
                self.port.baud = rate
                driver = DRIVERS[name](self.port, self._clock, self._wiring.options)
                if driver.answers():
                    return name, driver
        return None

    def _rates(self, name: str) -> tuple[int, ...]:
        return (self._wiring.baud,) if self._wiring.baud else DRIVERS[name].factory_rates
