import signal
from pathlib import Path
from typing import Annotated

from bridge.cli.options import PORT, BridgeOptions, value, with_bridge_options
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.pcsc.ifdhandler.listener import Listener, uid_of
from bridge.pcsc.ifdhandler.server import DriverServer
from bridge.pcsc.vpcd import DEFAULT_ADDRESS, vpcd_slots
from bridge.service import Service
from bridge.station import Station


@with_bridge_options
def serve(
    options: BridgeOptions,
    port: Annotated[str, PORT],
    vpcd: Annotated[
        str | None, value("HOST:PORT", "Where vpcd listens.  [default: 127.0.0.1:35963]")
    ] = None,
    socket: Annotated[
        Path | None, value("PATH", "Serve our own pcscd driver here, not vpcd.")
    ] = None,
    socket_user: Annotated[
        str | None, value("USER", "The user that pcscd runs as.  [default: pcscd]")
    ] = None,
) -> None:
    """Make a module a reader in pcscd."""
    options.start_logging()
    station = Station(options.wiring(port), options.settings(), SystemClock())
    if socket and vpcd:
        raise BridgeError("Give --vpcd or --socket, not both.")
    if socket:
        listener = Listener(socket, uid_of(socket_user) if socket_user else None)
        service = Service(station, [DriverServer(listener, station.reader, station.clock)])
    else:
        address = _address(vpcd) if vpcd else DEFAULT_ADDRESS
        service = Service(station, vpcd_slots(address, station.reader, station.clock))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    service.run()


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 0xFFFF):
        raise BridgeError(f"--vpcd takes HOST:PORT, such as 127.0.0.1:35963, not {text!r}.")
    return host.strip("[]"), int(port)
