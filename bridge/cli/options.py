"""The options that several commands share."""

import inspect
import logging
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from atr.card import Family
from bridge.errors import BridgeError
from bridge.modules.catalog import AUTO, DRIVERS, module_named
from bridge.modules.driver import DriverOptions
from bridge.modules.search import Wiring
from bridge.station import dialect_named
from bridge.wire.ports import port_named
from bridge.wire.reset_pin import PinName
from ifd.dialects import DIALECTS
from ifd.settings import DEFAULT_CARD_TIMEOUT, LONGEST_CARD_TIMEOUT, Settings

_MODULES = (*DRIVERS, AUTO)


def flag(name: str, meaning: str) -> Any:
    return typer.Option(name, help=meaning)


def value(metavar: str, meaning: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=meaning, **more)


Module = Annotated[str, value("M", f"One of {', '.join(_MODULES)}.", callback=module_named)]
PORT = value(
    "DEV",
    "A serial device, an I2C or SPI device, or a socket:// or rfc2217:// URL.",
    callback=lambda typed: typed and port_named(typed),
)
Name = Annotated[str, value("NAME", "The reader's name in PC/SC.", "--name")]
OptionalName = Annotated[
    str | None, value("NAME", "The reader's name in PC/SC, by default after --as.", "--name")
]
As = Annotated[str | None, value("READER", f"Act as {' or '.join(DIALECTS)}.", "--as")]
Save = Annotated[Path | None, value("FILE", "Write the simulated card out at the end.")]


@dataclass(frozen=True)
class BridgeOptions:
    """Each field is an option of every command that opens a module."""

    module: Module = AUTO
    as_: As = None
    baud: Annotated[int | None, value("N", "Stay at this rate.", min=1200, max=4_000_000)] = None
    poll: Annotated[
        str | None, value("LIST", f"The families to poll, in order, from {','.join(Family)}.")
    ] = None
    card_timeout: Annotated[float, value("SECONDS", "How long a smart card may take.")] = (
        DEFAULT_CARD_TIMEOUT
    )
    sam: Annotated[bool, flag("--sam", "M102: offer the SAM as a second slot.")] = False
    address: Annotated[str | None, value("HEX", "The module's address on I2C, or on RS-485.")] = (
        None
    )
    reset_pin: Annotated[
        str | None, value("CHIP:LINE", "The GPIO line to its reset pin, such as gpiochip0:25.")
    ] = None
    classic_4k: Annotated[bool, flag("--classic-4k", "YW-204: a Classic is a 4K.")] = False
    no_probe: Annotated[
        bool, flag("--no-probe", "Never send a smart card an APDU to see whether it is there.")
    ] = False
    allow_native: Annotated[
        bool, flag("--allow-native", "Let applications send the module's own commands.")
    ] = False
    allow_bad_trailers: Annotated[
        bool, flag("--allow-bad-trailers", "Write access bits that lock a sector for ever.")
    ] = False
    trace: Annotated[bool, flag("--trace", "Log APDUs and frames, without secrets.")] = False

    def wiring(self, port: str) -> Wiring:
        options = DriverOptions(self.classic_4k, self._address())
        pin = None if self.reset_pin is None else PinName.parse(self.reset_pin)
        return Wiring(port, self.module, self.baud, options, pin)

    def settings(self) -> Settings:
        if not 0 < self.card_timeout <= LONGEST_CARD_TIMEOUT:
            raise BridgeError(
                f"--card-timeout takes more than 0 and up to {LONGEST_CARD_TIMEOUT:g} seconds."
            )
        return Settings(
            families=self._families(),
            sam=self.sam,
            probe_smart_cards=not self.no_probe,
            allow_bad_trailers=self.allow_bad_trailers,
            allow_native=self.allow_native,
            dialect=dialect_named(self.as_),
            card_timeout=self.card_timeout,
        )

    def arguments(self) -> list[str]:
        """As they would be typed."""
        words = []
        for each in fields(self):
            if (given := getattr(self, each.name)) != each.default:
                words += [
                    f"--{each.name.rstrip('_').replace('_', '-')}",
                    *([] if given is True else [str(given)]),
                ]
        return words

    def start_logging(self, level: int = logging.INFO) -> None:
        if self.trace:
            layout = "%(asctime)s.%(msecs)03d %(name)-22s %(message)s"
            logging.basicConfig(level=logging.DEBUG, format=layout, datefmt="%H:%M:%S")
        else:
            logging.basicConfig(level=level, format="ifdbridge: %(message)s")

    def _families(self) -> tuple[Family, ...] | None:
        if self.poll is None:
            return None
        try:
            names = self.poll.lower().split(",")
            return tuple(dict.fromkeys(Family(name.strip()) for name in names))
        except ValueError:
            raise BridgeError(
                f"--poll takes some of {','.join(Family)}, not {self.poll!r}."
            ) from None

    def _address(self) -> int:
        try:
            address = int(self.address or "0", 16)
        except ValueError:
            address = -1
        if not 0 <= address < 0xFFFF:
            raise BridgeError(f"--address takes hex from 0000 to FFFE, not {self.address!r}.")
        return address


def with_bridge_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of BridgeOptions in place of the command's first parameter."""

    @wraps(command)
    def unpacked(**arguments: Any) -> None:
        shared = {field.name: arguments.pop(field.name) for field in fields(BridgeOptions)}
        command(BridgeOptions(**shared), **arguments)

    _, *own = inspect.signature(command).parameters.values()
    parameters = [*own, *inspect.signature(BridgeOptions).parameters.values()]
    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    unpacked.__signature__ = signature  # type: ignore[attr-defined]
    unpacked.__annotations__ = {each.name: each.annotation for each in parameters}
    return unpacked
