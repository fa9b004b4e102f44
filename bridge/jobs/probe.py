"""`ifdbridge probe`: finding the module on a port, what it can do, and the card on it."""

from contextlib import closing
from dataclasses import dataclass, replace

from atr.card import Card
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.modules.connecting.connector import Connection
from bridge.modules.connecting.loss import loss_message
from bridge.modules.wiring import Wiring
from bridge.station import Station
from ifd.sessions.catalog import served_kinds
from ifd.settings import Settings

_LOOK_FOR = 0.3
"""For how many seconds to poll for a card. One poll can miss it, and a phone needs time to start.
"""


@dataclass(frozen=True, slots=True)
class Findings:
    """The result of probing a port: the RFID module, its abilities, and any card with its ATR.

    The connection to the module is already closed when this result is returned.
    """

    connection: Connection
    abilities: tuple[str, ...]
    card: Card | None
    atr: bytes


def probe(wiring: Wiring, settings: Settings) -> Findings:
    """Find the RFID module on a port and any card on it, without changing the module's baud rate.

    Raises BridgeError.
    """
    return probe_with(Station(replace(wiring, leave_baud=True), settings, SystemClock()))


def probe_with(station: Station) -> Findings:
    """Connect to an RFID module, poll briefly for a card, disconnect, and return what was found."""
    with closing(station):
        connection, reader = station.connect(), station.reader
        give_up = station.clock.now() + _LOOK_FOR
        while not (session := reader.poll_now()) and station.clock.now() < give_up:
            station.clock.sleep(0.01)
        if failure := reader.link_failure:
            raise BridgeError(loss_message(connection.driver.wire.name, failure, connection.driver))
        parts = {"sam": connection.driver.sam, "leds": connection.driver.signals}
        extras = [name for name, part in parts.items() if part]
        abilities = (*served_kinds(connection.driver), *extras)
        card, atr = (session.card, session.atr) if session else (None, b"")
        return Findings(connection, abilities, card, atr)
