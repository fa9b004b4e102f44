"""A bridge and a pcscd of its own, for as long as a `with` block lasts."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bridge.errors import BridgeError
from bridge.pcsc.client import Client, PcscError
from bridge.pcsc.daemon import PrivatePcscd
from bridge.pcsc.entries import free_vpcd_port, vpcd_entry
from bridge.pcsc.vpcd import vpcd_slots
from bridge.service import Service
from bridge.station import Station


@contextmanager
def private_reader(station: Station, name: str = "ifdbridge") -> Iterator[Client]:
    """Yields a client of that pcscd, once it shows any card that lies on the module."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ifdbridge-")))
        pcscd, port = PrivatePcscd(folder), free_vpcd_port()
        stack.callback(pcscd.stop)
        pcscd.start(vpcd_entry(name, port))
        stack.callback(station.close)
        station.connect()
        reader = station.reader
        has_card = reader.look() is not None
        try:
            client = stack.enter_context(Client(pcscd.socket_path))
            slots = client.readers()
        except PcscError as error:
            raise BridgeError(
                f"The private pcscd shows no reader. {error}\n{pcscd.complaint}"
            ) from error
        service = Service(station, vpcd_slots(("127.0.0.1", port), reader, station.clock))
        thread = threading.Thread(target=service.run, name="bridge")
        thread.start()
        stack.callback(thread.join)
        stack.callback(service.stop)
        if has_card:
            client.wait_for(slots[0])
        yield client
