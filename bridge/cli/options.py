"""The options that several commands share."""

import logging
from typing import Annotated

import typer

from bridge.errors import BridgeError
from bridge.modules.catalog import DRIVERS


def _known_module(name: str) -> str:
    if name not in DRIVERS:
        raise BridgeError(f"There is no module {name!r}. Choose from {', '.join(DRIVERS)}.")
    return name


Module = Annotated[
    str, typer.Option(metavar="M", help=f"One of {', '.join(DRIVERS)}.", callback=_known_module)
]
Port = Annotated[
    str, typer.Option(metavar="DEV", help="A serial device, or a socket:// or rfc2217:// URL.")
]
Baud = Annotated[
    int | None, typer.Option(metavar="N", min=1200, max=4_000_000, help="Stay at this baud rate.")
]
Trace = Annotated[
    bool, typer.Option("--trace", help="Log every APDU and serial frame, without their secrets.")
]
Classic4k = Annotated[
    bool, typer.Option("--classic-4k", help="YW-204: announce Classic cards as 4K, not 1K.")
]
AllowBadTrailers = Annotated[
    bool,
    typer.Option("--allow-bad-trailers", help="Write access bits that lock a sector for ever."),
]


def start_logging(trace: bool, level: int = logging.INFO) -> None:
    if trace:
        layout = "%(asctime)s.%(msecs)03d %(name)-22s %(message)s"
        logging.basicConfig(level=logging.DEBUG, format=layout, datefmt="%H:%M:%S")
    else:
        logging.basicConfig(level=level, format="ifdbridge: %(message)s")
