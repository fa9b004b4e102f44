"""What is on a port: the module, what it can do, and the card on it."""

from contextlib import closing
from dataclasses import dataclass, replace

from atr.card import Card
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.modules.wiring import Wiring
from bridge.station import Station
from ifd.module import SamModule, SignalModule
from ifd.sessions.catalog import served_kinds
from ifd.settings import Settings

_EXTRAS: dict[str, type] = {"sam": SamModule, "leds": SignalModule}


@dataclass(frozen=True, slots=True)
class Findings:
    """The module that `probe` has found, and the card on it."""

    module: str
    title: str
    baud: int | None
    abilities: tuple[str, ...]
    card: Card | None
    atr: bytes

    @property
    def rate(self) -> str:
        return f" at {self.baud} baud" if self.baud else ""


def probe(wiring: Wiring, settings: Settings) -> Findings:
    """Open the port, look at the module and its card, and close it. Raises BridgeError."""
    with closing(Station(replace(wiring, leave_baud=True), settings, SystemClock())) as station:
        connection = station.connect()
        driver, session = connection.driver, station.reader.poll_now()
        if failure := station.reader.link_failure:
            raise BridgeError(f"Lost {wiring.port}: {failure}. Check the cable.")
        extras = [name for name, needs in _EXTRAS.items() if isinstance(driver, needs)]
        abilities = (*served_kinds(driver), *extras)
        card, atr = (session.card, session.atr) if session else (None, b"")
        return Findings(connection.name, driver.title, connection.baud, abilities, card, atr)
