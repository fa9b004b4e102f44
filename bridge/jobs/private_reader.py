"""A bridge with a private pcscd of its own, which both run for as long as a `with` block lasts."""

import logging
import os
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from bridge.errors import BridgeError
from bridge.jobs.folder import private_folder
from bridge.pcsc import entries, waiting
from bridge.pcsc.client import Client, PcscError
from bridge.pcsc.daemon import PrivatePcscd
from bridge.pcsc.ifdhandler.listener import Listener
from bridge.pcsc.ifdhandler.server import DriverServer
from bridge.pcsc.transport import Transport
from bridge.pcsc.vpcd import vpcd_slots
from bridge.service import Service
from bridge.station import Station

log = logging.getLogger("ifdbridge")

SEARCH_TIMEOUT = 60.0
"""After how many seconds a search for the module that has not ended counts as a hung port."""

_SERVING_THREAD = "bridge"


@contextmanager
def private_reader(
    station: Station, name: str | None = None
) -> Iterator[tuple[PrivatePcscd, Client]]:
    """Serve one RFID module as a PC/SC reader of a new, private pcscd. Raises BridgeError.

    This yields the pcscd and a client of it, as soon as pcscd shows any card that is on the module.
    Make the client's calls through the pcscd's `ask`.
    """
    name = station.reader.settings.dialect.reader_name if name is None else name
    entries.check_name(name)
    with ExitStack() as stack:
        pcscd = PrivatePcscd(stack.enter_context(private_folder("ifdbridge-", _suits_pcscd)))
        stack.callback(pcscd.stop)
        if os.geteuid() == 0:
            pcscd.admit_any_user()  # The program that uses the reader may give up root.
        bridge = _Bridge(station)
        stack.callback(bridge.close)
        bridge.connect()
        start = _with_our_driver if entries.DRIVER.is_file() else _with_vpcd
        with _without_the_bridges_warnings():
            client = start(pcscd, bridge, name)
        pcscd.ask(partial(_await_cards, client, station))
        yield pcscd, client
        if pcscd.ending:
            log.warning("%s", pcscd.explain(pcscd.ending))


class _Bridge:
    """This object finds an RFID module, serves it to pcscd and closes it, on background threads.

    It runs one operation at a time. The main thread stays free to give up or take a signal, since a
    serial port can hang.
    """

    def __init__(self, station: Station) -> None:
        self.station = station
        self._turn = threading.Lock()
        self._stop_serving: Callable[[], None] | None = None

    def connect(self) -> None:
        try:
            waiting.call(partial(self._in_turn, self._find_module), SEARCH_TIMEOUT)
        except waiting.Overdue:
            raise BridgeError("The port hangs. Check the adapter, or its server.") from None

    def serve(self, transports: Sequence[Transport]) -> None:
        service = Service(self.station, transports)
        self._stop_serving = service.stop
        self._turn.acquire()  # Before the thread starts, so that `close` cannot overtake it.

        def run() -> None:
            try:
                service.run()
            finally:
                self._turn.release()

        threading.Thread(target=run, name=_SERVING_THREAD, daemon=True).start()

    def close(self) -> None:
        if self._stop_serving:
            self._stop_serving()
        waiting.finish(partial(self._in_turn, self.station.close))

    def _find_module(self) -> None:
        self.station.connect()
        self.station.reader.poll_now()

    def _in_turn(self, work: Callable[[], None]) -> None:
        with self._turn:
            work()


def _with_our_driver(pcscd: PrivatePcscd, bridge: _Bridge, name: str) -> Client:
    """Serve an RFID module to a private pcscd through ifdbridge's own IFD handler.

    This starts that pcscd, and returns a PC/SC client that is connected to it.
    """
    library, reader = pcscd.loadable(entries.DRIVER), bridge.station.reader
    listener = Listener(pcscd.folder / "bridge.sock", pcscd.uid)
    bridge.serve([DriverServer(listener, reader, bridge.station.clock)])
    pcscd.start(entries.driver_entry(name, listener.path, library, reader.settings.sam))
    return pcscd.ask(partial(_working_client, pcscd.socket_path))


def _with_vpcd(pcscd: PrivatePcscd, bridge: _Bridge, name: str) -> Client:
    """Serve an RFID module to a private pcscd through vpcd, the virtual reader driver.

    This starts that pcscd, and returns a PC/SC client that is connected to it.
    """
    port = entries.free_vpcd_port()
    pcscd.start(entries.vpcd_entry(name, port, pcscd.loadable(entries.find_vpcd())))
    client = pcscd.ask(partial(_working_client, pcscd.socket_path))
    bridge.serve(vpcd_slots(("127.0.0.1", port), bridge.station.reader, bridge.station.clock))
    return client


@contextmanager
def _without_the_bridges_warnings() -> Iterator[None]:
    """Suppress warnings from the thread that serves the reader, while a private pcscd starts.

    Their advice about a missing pcscd applies only to the system's pcscd.
    """

    def is_wanted(record: logging.LogRecord) -> bool:
        return record.threadName != _SERVING_THREAD or record.levelno != logging.WARNING

    log.addFilter(is_wanted)
    try:
        yield
    finally:
        log.removeFilter(is_wanted)


def _working_client(socket_path: Path) -> Client:
    client = Client(socket_path)
    client.wait_until_working(client.readers()[0], waiting.STEP_TIMEOUT / 3)
    return client


def _await_cards(client: Client, station: Station) -> None:
    """Wait until pcscd shows each card that ifdbridge has detected, unless the card is removed."""
    for slot, name in zip(range(station.reader.slot_count), client.readers(), strict=False):
        if session := station.reader.session_in(slot):
            try:
                client.wait_for(name)
            except PcscError:
                if not session.gone:
                    raise


def _suits_pcscd(parent: Path) -> bool:
    """Return whether a folder's path can stand in pcscd's configuration, and pcscd can enter it.

    A pcscd that root starts runs as another user.
    """
    modes = (folder.stat().st_mode for folder in (parent, *parent.parents))
    reachable = os.geteuid() != 0 or all(mode & stat.S_IXOTH for mode in modes)
    return reachable and entries.is_plain(parent)
