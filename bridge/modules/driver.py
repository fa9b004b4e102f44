"""What all drivers share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from atr.card import Card, Family
from bridge.wire.bus import Bus, I2cDevice, SpiDevice
from bridge.wire.opening import Wire
from bridge.wire.port import Port
from ifd.effort import Patience
from ifd.module import Clock

PROBE_TIMEOUT = 0.1
FIELD_RESET_TIME = 0.006
"""ISO 14443-3 gives a card 5 ms to lose its state, and as long to come up."""


@dataclass(frozen=True, slots=True)
class DriverOptions:
    classic_4k: bool = False
    """The size to announce where the module cannot tell."""
    address: int = 0
    """On RS-485, where 0 reaches any module; or on I2C, where 0 stands for the usual one."""


class Driver(ABC):
    """An `ifd.module.Module`, and what the search needs to know of it."""

    title: ClassVar[str]
    factory_rates: ClassVar[tuple[int, ...]]
    baud_codes: ClassVar[Mapping[int, int]] = {}
    """The rates that it can be set to, and what it calls them."""
    raised_rates: ClassVar[tuple[int, ...]] = ()
    """The steps by which the bridge raises it unasked."""
    buses: ClassVar[tuple[Bus, ...]] = ()
    """Besides its UART."""
    i2c_address: ClassVar[int] = 0
    takes_any_byte = False
    """Having no frames, it would act on another module's. So it is looked for first."""
    antenna_is_a_setting = False
    """Whether the field stays off, after a restart, until the host turns it on."""
    activating_commands: frozenset[int]
    families: tuple[Family, ...]
    quick_families: tuple[Family, ...]
    polls_are_short = False

    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        self.wire = wire
        self.field_resets = 0
        self.patience = Patience(clock.now)
        self._cards_are_disturbed = False
        """An application's own command may have halted a card, or taken one to ISO 14443-4."""
        self._clock = clock
        self._options = options

    @property
    def spare_tries(self) -> int:
        return 0

    @property
    def serial_port(self) -> Port | None:
        return None if isinstance(self.wire, (I2cDevice, SpiDevice)) else self.wire

    @property
    @abstractmethod
    def line_faults(self) -> int:
        """How often a frame to or from the module was lost, damaged or late."""

    @abstractmethod
    def is_heard(self) -> bool:
        """Whether it answers once at the port's rate, with no attempt at recovery."""

    @abstractmethod
    def request_baud(self, rate: int) -> bool:
        """False if the module refuses. Without a reply it may be at either rate."""

    @abstractmethod
    def ping(self) -> None: ...

    @abstractmethod
    def native(self, command: int, data: bytes) -> bytes: ...

    @abstractmethod
    def answers(self) -> bool:
        """Whether this module is there at the port's rate. Changes nothing on any module."""

    @property
    @abstractmethod
    def field_is_weak(self) -> bool: ...

    @abstractmethod
    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None: ...

    @abstractmethod
    def wake(self, card: Card) -> Card | None: ...

    @abstractmethod
    def _switch_field(self, on: bool) -> None: ...

    def start(self) -> None:
        """Bring the module and any card on it into a known state."""
        self._cycle_field()

    def set_field(self, on: bool) -> None:
        self.field_resets += not on
        self._switch_field(on)
        self._cards_are_disturbed &= on
        self._clock.sleep(FIELD_RESET_TIME)

    def exercise(self) -> None:
        """As `ping`, with frames as long as the module offers, to try the line."""
        self.ping()

    def serial_number(self) -> str:
        # A name under /dev/serial/by-id holds the adapter's.
        return self.wire.name.rpartition("/")[2][-100:]

    def _cycle_field(self) -> None:
        self.set_field(False)
        self.set_field(True)


def amount_bytes(amount: int) -> bytes:
    return amount.to_bytes(4, "little")
