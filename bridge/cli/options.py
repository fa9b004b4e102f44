"""The options that several commands share."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

from atr.card import Family
from bridge.errors import BridgeError
from bridge.modules.catalog import AUTO, DRIVERS, module_named
from bridge.modules.driver import DriverOptions
from bridge.modules.wiring import Wiring
from bridge.station import dialect_named
from bridge.wire.ports import port_named
from bridge.wire.reset_pin import PinName
from ifd.dialects import DIALECTS
from ifd.settings import DEFAULT_CARD_TIMEOUT, LONGEST_CARD_TIMEOUT, Settings

_BAUD_RATES = range(1200, 4_000_001)


def add_flag(parser: ArgumentParser, name: str, meaning: str) -> None:
    parser.add_argument(name, action="store_true", help=meaning)


def add_port(parser: ArgumentParser, required: bool = False) -> None:
    meaning = "A serial, I2C or SPI device, or a socket:// or rfc2217:// URL."
    parser.add_argument("--port", metavar="DEV", type=_port, required=required, help=meaning)


def add_module(parser: ArgumentParser, default: str | None) -> None:
    meaning = f"One of {', '.join(DRIVERS)}." + (f" The default is {default}." if default else "")
    parser.add_argument(
        "--module",
        metavar="M",
        type=module_named,
        default=default,
        required=default is None,
        help=meaning,
    )


def add_name(parser: ArgumentParser) -> None:
    parser.add_argument("--name", help="The reader's name in PC/SC, by default after --as.")


def add_as(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--as", dest="as_", metavar="READER", help=f"Act as {' or '.join(DIALECTS)}."
    )


def add_save(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save", metavar="FILE", type=Path, help="Write the simulated card out at the end."
    )


def add_bridge_options(parser: ArgumentParser) -> None:
    add, families = parser.add_argument, ",".join(Family)
    add_module(parser, AUTO)
    add_as(parser)
    add("--baud", metavar="N", type=_baud, help="Stay at this rate.")
    add("--poll", metavar="LIST", help=f"The families to poll, in order, from {families}.")
    add(
        "--card-timeout",
        metavar="SECONDS",
        type=float,
        default=DEFAULT_CARD_TIMEOUT,
        help="How long a smart card may take. The default is %(default)g.",
    )
    add("--address", metavar="HEX", help="The module's address on I2C, or on RS-485.")
    add("--reset-pin", metavar="CHIP:LINE", help="The GPIO line to its reset pin: gpiochip0:25.")
    add_flag(parser, "--sam", "M102: offer the SAM as a second slot.")
    add_flag(parser, "--classic-4k", "YW-204: a Classic is a 4K.")
    add_flag(parser, "--no-probe", "Never send a smart card an APDU to see whether it is there.")
    add_flag(parser, "--allow-native", "Let applications send the module's own commands.")
    add_flag(parser, "--allow-bad-trailers", "Write access bits that lock a sector for ever.")
    add_flag(parser, "--trace", "Log APDUs and frames, without secrets.")


def _port(typed: str) -> str:
    return typed and port_named(typed)


def _baud(typed: str) -> int:
    if not (typed.isdecimal() and int(typed) in _BAUD_RATES):
        raise ArgumentTypeError(f"give a number from 1200 to 4000000, not {typed!r}")
    return int(typed)


@dataclass(frozen=True)
class BridgeOptions:
    """Each field is an option of every command that opens a module."""

    module: str = AUTO
    as_: str | None = None
    baud: int | None = None
    poll: str | None = None
    card_timeout: float = DEFAULT_CARD_TIMEOUT
    sam: bool = False
    address: str | None = None
    reset_pin: str | None = None
    classic_4k: bool = False
    no_probe: bool = False
    allow_native: bool = False
    allow_bad_trailers: bool = False
    trace: bool = False

    @classmethod
    def of(cls, arguments: Namespace) -> Self:
        return cls(**{each.name: getattr(arguments, each.name) for each in fields(cls)})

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
