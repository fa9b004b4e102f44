"""This public Python interface uses an RFID module without pcscd; see docs/api.md."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from atr.card import Family
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.modules.catalog import AUTO, module_named
from bridge.modules.wiring import Wiring
from bridge.station import Station, dialect_named
from bridge.wire.ports import port_named
from ifd.sessions.session import CardSession
from ifd.settings import Settings

__all__ = ["BridgeError", "Card", "Reader", "open_reader"]


@contextmanager
def open_reader(
    port: str,
    module: str = AUTO,
    *,
    baud: int | None = None,
    poll: Sequence[str] | None = None,
    dialect: str | None = None,
) -> Iterator["Reader"]:
    """Open the RFID module on a port, and yield it as a `Reader` for the `with` block.

    Raises BridgeError if there is no such module on the port.
    """
    wiring = Wiring(port_named(port), module_named(module), baud)
    if not set(poll or ()) <= set(Family):
        raise BridgeError(f"poll takes some of {', '.join(Family)}, not {poll!r}.")
    settings = Settings(
        families=tuple(map(Family, poll)) if poll else None, dialect=dialect_named(dialect)
    )
    with closing(Station(wiring, settings, SystemClock())) as station:
        station.connect()
        reader = Reader(station)
        try:
            yield reader
        finally:
            reader._closed = True


class Reader:
    """This object gives a Python program access to an RFID module and the cards on its antenna.

    Use it from one thread only. If the module is unplugged and plugged in again, this object
    reconnects to it while one of its methods is waiting.
    """

    def __init__(self, station: Station) -> None:
        self._station = station
        self._closed = False

    def wait_for_card(self, timeout: float | None = None) -> "Card | None":
        """Return the card on the antenna, waiting for one. Return None after `timeout` seconds."""
        self._catch_up()
        self._station.reader.poll_now()
        self._wait_until(lambda: self._station.reader.session is not None, timeout)
        session = self._station.reader.session
        return Card(self, session) if session else None

    def escape(self, apdu: bytes) -> bytes:
        """Send the reader an APDU that needs no card, such as a key load, and return its answer."""
        self._catch_up()
        return self._station.reader.escape(bytes(apdu)).data

    def _catch_up(self) -> None:
        """Poll the RFID module for cards if a poll is overdue.

        No background thread polls between a program's calls to the Python API.
        """
        if self._closed:
            raise BridgeError("The reader is closed. Use it inside its `with` block.")
        if self._station.due <= self._station.clock.now():
            self._station.tick()

    def _wait_until(self, condition: Callable[[], bool], timeout: float | None) -> bool:
        """Poll the reader until `condition` holds, or return False after `timeout` seconds."""
        clock = self._station.clock
        deadline = math.inf if timeout is None else clock.now() + timeout
        self._catch_up()
        while not condition() and clock.now() < deadline:
            clock.sleep(max(0, min(self._station.due, deadline) - clock.now()))
            self._catch_up()
        return condition()


class Card:
    """This object gives a Python program access to one card, until the card leaves the antenna.

    After that it cannot be used again, even if the same card comes back.
    """

    def __init__(self, reader: Reader, session: CardSession) -> None:
        self.uid: bytes = session.card.uid
        self.atr: bytes = session.atr
        self.kind: str = session.card.kind.value
        self._reader = reader
        self._session = session

    def transmit(self, apdu: bytes) -> bytes:
        """Send an APDU to the card, and return the response with its status word."""
        self._reader._catch_up()
        return self._reader._station.reader.transmit(self._session, bytes(apdu)).data

    def reset(self) -> None:
        """Reset the card, which ends any authentication and a smart card's ISO-DEP connection."""
        self._reader._station.reader.power_up(self._session)

    def wait_for_removal(self, timeout: float | None = None) -> bool:
        """Wait up to `timeout` seconds for the card to be removed, and return whether it was."""
        return self._reader._wait_until(lambda: self._session.gone, timeout)
