"""A bridge and a pcscd of its own, for as long as a `with` block lasts."""

import os
import shutil
import stat
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bridge.errors import BridgeError
from bridge.pcsc import entries
from bridge.pcsc.client import Client, PcscError
from bridge.pcsc.daemon import PrivatePcscd
from bridge.pcsc.ifdhandler.listener import Listener
from bridge.pcsc.ifdhandler.server import DriverServer
from bridge.pcsc.transport import Transport
from bridge.pcsc.vpcd import vpcd_slots
from bridge.service import Service
from bridge.station import Station

_LONGEST_PARENT = 60
"""A socket's whole path has 107 bytes at most."""


@contextmanager
def private_reader(station: Station, name: str = entries.DEFAULT_NAME) -> Iterator[Client]:
    """Yields a client of that pcscd, once it shows any card that lies on the module."""
    entries.check_name(name)
    with ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(prefix="ifdbridge-", dir=_temporary_parent())
        pcscd = PrivatePcscd(Path(stack.enter_context(folder)))
        stack.callback(pcscd.stop)
        stack.enter_context(closing(station))
        station.connect()
        reader = station.reader
        reader.look()
        occupied = [slot for slot in range(reader.slot_count) if reader.session_in(slot)]
        start = _with_our_driver if entries.DRIVER.is_file() else _with_vpcd
        client = start(stack, pcscd, station, name)
        for slot in occupied:
            if reader.session_in(slot):  # Unless it has left meanwhile.
                client.wait_for(client.readers()[slot])
        yield client


def _with_our_driver(stack: ExitStack, pcscd: PrivatePcscd, station: Station, name: str) -> Client:
    library, reader = entries.DRIVER, station.reader
    if pcscd.uid != os.geteuid() or not entries.is_plain(library):
        library = Path(shutil.copy(library, pcscd.folder))
        library.chmod(0o644)
    listener = Listener(pcscd.folder / "bridge.sock", pcscd.uid)
    stack.enter_context(_serving(station, [DriverServer(listener, reader, station.clock)]))
    pcscd.start(entries.driver_entry(name, listener.path, library, reader.settings.sam))
    return stack.enter_context(_client_of(pcscd))


def _with_vpcd(stack: ExitStack, pcscd: PrivatePcscd, station: Station, name: str) -> Client:
    port = entries.free_vpcd_port()
    pcscd.start(entries.vpcd_entry(name, port))
    client = stack.enter_context(_client_of(pcscd))
    slots = vpcd_slots(("127.0.0.1", port), station.reader, station.clock)
    stack.enter_context(_serving(station, slots))
    return client


def _client_of(pcscd: PrivatePcscd) -> Client:
    try:
        client = Client(pcscd.socket_path)
        client.readers()
    except PcscError as error:
        cause = f"The private pcscd shows no reader. {error}\n{pcscd.complaint}"
        raise BridgeError(cause) from error
    return client


@contextmanager
def _serving(station: Station, transports: Sequence[Transport]) -> Iterator[None]:
    service = Service(station, transports)
    thread = threading.Thread(target=service.run, name="bridge")
    thread.start()
    try:
        yield
    finally:
        service.stop()
        thread.join()


def _temporary_parent() -> Path:
    """TMPDIR, unless pcscd could not name it or, as another user, reach it."""
    parent = Path(tempfile.gettempdir())
    reachable = os.geteuid() != 0 or all(
        folder.stat().st_mode & stat.S_IXOTH for folder in (parent, *parent.parents)
    )
    usable = reachable and entries.is_plain(parent) and len(str(parent)) <= _LONGEST_PARENT
    return parent if usable else Path("/tmp")
