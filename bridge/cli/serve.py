import signal
from typing import Annotated

import typer

from bridge.cli import options
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.modules.connection import Wiring
from bridge.modules.driver import DriverOptions
from bridge.pcsc.vpcd import DEFAULT_ADDRESS, VpcdSlot
from bridge.service import Service
from bridge.station import Station
from ifd.settings import Settings


def serve(
    module: options.Module,
    port: options.Port,
    vpcd: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where vpcd listens.  [default: 127.0.0.1:35963]"),
    ] = None,
    baud: options.Baud = None,
    classic_4k: options.Classic4k = False,
    allow_bad_trailers: options.AllowBadTrailers = False,
    trace: options.Trace = False,
) -> None:
    """Make a module a reader in pcscd."""
    options.start_logging(trace)
    wiring = Wiring(port, module, baud, DriverOptions(classic_4k))
    station = Station(wiring, Settings(allow_bad_trailers=allow_bad_trailers), SystemClock())
    reader, address = station.reader, _address(vpcd) if vpcd else DEFAULT_ADDRESS
    service = Service(station, [VpcdSlot(address, reader, lambda: reader.session, station.clock)])
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    service.run()


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 0xFFFF):
        raise BridgeError(f"--vpcd takes HOST:PORT, such as 127.0.0.1:35963, not {text!r}.")
    return host.strip("[]"), int(port)
