"""What all drivers share: a link, a greeting, and commands that succeed or raise."""

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import ClassVar

from atr.card import Card, Family
from bridge.wire.link import MEMORY_TIMEOUT, OPEN, SECRET, Link, Secrecy, Splitter
from bridge.wire.message import Reply, Request
from bridge.wire.port import Port
from ifd.errors import Refused
from ifd.module import Clock

PROBE_TIMEOUT = 0.1
NATIVE_TIMEOUT = 16.0
"""The eNetPad's polls wait 15 s unless told otherwise."""
FIELD_RESET_TIME = 0.006
"""ISO 14443-3 gives a card 5 ms to lose its state, and as long to come up."""


@dataclass(frozen=True, slots=True)
class DriverOptions:
    classic_4k: bool = False
    """The size to announce where the module cannot tell."""
    address: int = 0
    """On an RS-485 bus. 0 reaches any module."""


class Driver(ABC):
    """An `ifd.module.Module`, and the `Framing` of its own link."""

    title: ClassVar[str]
    factory_rates: ClassVar[tuple[int, ...]]
    baud_command: ClassVar[int]
    baud_codes: ClassVar[Mapping[int, int]] = {}
    """The rates that it can be set to, and what `baud_command` calls them."""
    antenna_is_a_setting = False
    """Whether the field stays off, after a restart, until the host turns it on."""
    acknowledges = False
    header_size: int
    status_size = 1
    activating_commands: frozenset[int]
    families: tuple[Family, ...]
    quick_families: tuple[Family, ...]

    def __init__(self, port: Port, clock: Clock, options: DriverOptions) -> None:
        self.field_resets = 0
        self._cards_are_disturbed = False
        """An application's own command may have halted a card, or taken one to ISO 14443-4."""
        self.link = Link(port, clock, self)
        self._clock = clock
        self._options = options

    @abstractmethod
    def splitter(self) -> Splitter: ...

    @abstractmethod
    def encode(self, request: Request) -> bytes: ...

    @abstractmethod
    def decode(self, frame: bytes, awaited: int) -> Reply | None: ...

    @abstractmethod
    def markers(self) -> tuple[Request, Request]: ...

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

    def request_baud(self, rate: int) -> bool:
        """False if the module refuses. Without a reply it may be at either rate."""
        request = Request(self.baud_command, bytes([self.baud_codes[rate]]))
        reply = self.link.probe(request, PROBE_TIMEOUT)
        return reply is None or not reply.status

    def set_field(self, on: bool) -> None:
        self.field_resets += not on
        self._switch_field(on)
        self._cards_are_disturbed &= on
        self._clock.sleep(FIELD_RESET_TIME)

    def ping(self) -> None:
        self.link.exchange(self.markers()[0])

    def serial_number(self) -> str:
        # A name under /dev/serial/by-id holds the adapter's.
        return self.link.port.name.rpartition("/")[2][-100:]

    def native(self, command: int, data: bytes) -> bytes:
        self._cards_are_disturbed |= command in self.activating_commands
        reply = self.link.exchange(Request(command, data), SECRET, NATIVE_TIMEOUT)
        return reply.status.to_bytes(self.status_size, "little") + reply.data

    def _cycle_field(self) -> None:
        self.set_field(False)
        self.set_field(True)

    def _command(
        self,
        command: int,
        data: bytes = b"",
        *,
        sizes: Container[int] | None = None,
        secrecy: Secrecy = OPEN,
        timeout: float = MEMORY_TIMEOUT,
    ) -> bytes:
        """The data of a successful reply, whose length must be among `sizes` if they are given."""
        reply = self.link.exchange(Request(command, data), secrecy, timeout)
        if reply.status:
            raise Refused(f"command {command:02X}: status {reply.status:02X}")
        if sizes is not None and len(reply.data) not in sizes:
            # The frame was sound, so this is what a card said, and no fault of the line.
            raise Refused(f"command {command:02X}: a reply of {len(reply.data)} bytes")
        return reply.data

    def _try(
        self,
        command: int,
        data: bytes = b"",
        timeout: float = MEMORY_TIMEOUT,
        sizes: Container[int] | None = None,
    ) -> bytes | None:
        """As `_command`, where a refusal is an ordinary outcome."""
        try:
            return self._command(command, data, sizes=sizes, timeout=timeout)
        except Refused:
            return None


def amount_bytes(amount: int) -> bytes:
    return amount.to_bytes(4, "little")
