"""Entries for pcscd's reader.conf."""

import random
import socket
from contextlib import suppress
from pathlib import Path

from bridge.errors import BridgeError

_QUIET_PORTS = range(12000, 32000, 2)
"""Below those of outgoing connections, one of which could take a port before vpcd does."""
_PREFIXES = ("/usr", "/usr/local")
_VPCD_PATTERNS = (
    "lib*/pcsc/drivers/serial/libifdvpcd.so",
    "lib/*/pcsc/drivers/serial/libifdvpcd.so",
)


def find_vpcd() -> Path:
    for prefix in _PREFIXES:
        for pattern in _VPCD_PATTERNS:
            if found := next(Path(prefix).glob(pattern), None):
                return found
    raise BridgeError("vpcd is not installed. Install it: sudo apt install vsmartcard-vpcd")


def vpcd_entry(name: str, port: int, library: Path | None = None) -> str:
    return (
        f'FRIENDLYNAME "{name}"\n'
        f"DEVICENAME   /dev/null:{port}\n"
        f"LIBPATH      {library or find_vpcd()}\n"
        f"CHANNELID    {port}\n"
    )


def free_vpcd_port() -> int:
    """vpcd takes this port and the next."""
    for port in random.SystemRandom().sample(_QUIET_PORTS, 100):
        with suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port
    raise BridgeError("Found no free TCP port for vpcd. Is the loopback interface up?")
