"""The drivers of modules that take commands in frames, over a link."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

from bridge.modules.activation import Activator
from bridge.modules.driver import PROBE_TIMEOUT, DriverOptions
from bridge.wire.bus import I2cDevice, SpiDevice
from bridge.wire.link import MEMORY_TIMEOUT, SECRET, Link, Secrecy, Splitter
from bridge.wire.message import Reply, Request
from bridge.wire.opening import Wire
from bridge.wire.port import Port
from ifd.errors import Refused
from ifd.module import Clock

NATIVE_TIMEOUT = 16.0
"""The eNetPad's polls wait 15 s unless told otherwise."""


class FramedDriver(Activator):
    """Also the `Framing` of its own link."""

    baud_command: ClassVar[int]
    acknowledges = repeats_replies = False
    resend_request = b""
    harmless: Mapping[int, Secrecy]
    status_size = 1

    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        super().__init__(wire, clock, options)
        port = self._port_over(wire) if isinstance(wire, (I2cDevice, SpiDevice)) else wire
        self.link = Link(port, clock, self)

    @abstractmethod
    def splitter(self) -> Splitter: ...

    @abstractmethod
    def encode(self, request: Request) -> bytes: ...

    @abstractmethod
    def decode(self, frame: bytes, awaited: int) -> Reply | None: ...

    @abstractmethod
    def cut(self, frame: bytes, count: int) -> bytes: ...

    @abstractmethod
    def encode_reply(self, reply: Reply) -> bytes:
        """As the module would, for a report in which its data has been blanked."""

    @abstractmethod
    def markers(self) -> tuple[Request, Request]: ...

    @property
    def line_faults(self) -> int:
        return self.link.faults

    def request_baud(self, rate: int) -> bool:
        request = Request(self.baud_command, bytes([self.baud_codes[rate]]))
        reply = self.link.probe(request, PROBE_TIMEOUT)
        return reply is None or not reply.status

    def is_heard(self) -> bool:
        return self.link.probe(self.markers()[0], PROBE_TIMEOUT) is not None

    def ping(self) -> None:
        self.link.exchange(self.markers()[0])

    def native(self, command: int, data: bytes) -> bytes:
        self._cards_are_disturbed |= command in self.activating_commands
        reply = self.link.exchange(Request(command, data), SECRET, NATIVE_TIMEOUT)
        return reply.status.to_bytes(self.status_size, "little") + reply.data

    def _port_over(self, device: I2cDevice | SpiDevice) -> Port:
        raise TypeError(f"the {self.title} has only a UART")

    def _command(
        self,
        command: int,
        data: bytes = b"",
        *,
        sizes: Sequence[int] | None = None,
        secrecy: Secrecy | None = None,
        timeout: float = MEMORY_TIMEOUT,
    ) -> bytes:
        """The data of a successful reply, whose length must be among `sizes` if they are given."""
        request = Request(command, data, max(sizes) if sizes else None)
        reply = self.link.exchange(request, secrecy, timeout)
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
        sizes: Sequence[int] | None = None,
    ) -> bytes | None:
        """As `_command`, where a refusal is an ordinary outcome."""
        try:
            return self._command(command, data, sizes=sizes, timeout=timeout)
        except Refused:
            return None
