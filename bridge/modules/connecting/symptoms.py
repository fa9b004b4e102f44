"""Diagnoses a port on which no module answers, from the bytes and errors that were seen there."""

import errno
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bridge.modules.driver import Driver
from bridge.wire.bus import Bus
from bridge.wire.opening import Opened

_TRANSFERS = ("write", "read", "write_read", "transfer")
_HELD_LOW = {errno.ETIMEDOUT, errno.EAGAIN}
_CAUSES_OF_GARBAGE = {
    None: "the baud rate, the common ground, and that no other device is on this port",
    Bus.I2C: "the pull-up resistors, and that no other device has this address",
    Bus.SPI: "the common ground, and that no other device drives MISO",
}
_FEW_VALUES = 12


class Tap:
    """A wrapper round a port or a bus that records its traffic, to diagnose a silent module."""

    def __init__(self, port: Opened, bus: Bus | None) -> None:
        self._port, self._bus = port, bus
        self._sent = self._received = self._last_bytes = b""
        self._errors: set[int | None] = set()

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._port, name)
        return partial(self._transfer, found) if name in _TRANSFERS else found

    def diagnosis(self, drivers: Sequence[type[Driver]]) -> str:
        """Return one sentence for the user on why no RFID module answers, and what to check.

        The cause is judged from the bytes recorded on the port, and `drivers` are those of the
        modules that were looked for. The text stays the same for as long as the fault does.
        """
        values, hints = set(self._received), self._hints(drivers)
        if self._errors & _HELD_LOW:
            return "The bus is held low: switch the module off and on, and check SDA and SCL."
        if self._errors and not values:
            return f"No address is acknowledged: check the cable, the power, SDA and SCL{hints}."
        if not values:
            wires = "the power, and that TX and RX are crossed"
            return f"Nothing came back: check {self._at_the_server()}the cable, {wires}{hints}."
        if values == {0x00} and self._bus is Bus.SPI:
            return f"All bytes read 00: check the cable, the power, and that RST is high{hints}."
        if values == {0xFF} and self._bus is Bus.SPI:
            wires = "the cable, MISO, the select line and the power"
            return f"All bytes read FF, so nothing drives the line: check {wires}{hints}."
        if self._bus is not Bus.I2C and self._sent.startswith(self._received):
            wires = "MOSI is joined to MISO" if self._bus else "TX is joined to RX"
            return f"Our own bytes came back: {wires}, so look for a jumper or a solder bridge."
        if self._bus is Bus.SPI and self._is_late():
            return "Bits arrive one clock late: the wires are too long for this clock."
        causes = self._at_the_server() + _CAUSES_OF_GARBAGE[self._bus]
        return f"Bytes came that make no sense: check {causes}{hints}."

    def _hints(self, drivers: Sequence[type[Driver]]) -> str:
        """Return each module's own advice on its wiring, as clauses to append to a sentence."""
        hints = {driver.title: driver.wiring_hint(self._bus) for driver in drivers}
        return "".join(f"; for the {title}, that {hint}" for title, hint in hints.items() if hint)

    def _at_the_server(self) -> str:
        """Return what to check on a serial server, to start a list, or "" if there is none."""
        if "://" not in self._port.name:
            return ""
        return "the serial server's device and its settings, "

    def _is_late(self) -> bool:
        """Return whether the bits that were read over SPI seem to arrive one clock cycle late.

        The RC522 and the PN532 each answer one of the probes with the byte 0x80, which reads as
        0x40 when it is one bit late.
        """
        is_steady = len(set(self._received)) < _FEW_VALUES
        return is_steady and any(byte & 0x7E == 0x40 for byte in self._last_bytes)

    def _transfer(self, method: Callable[..., bytes | None], *arguments: object) -> bytes | None:
        self._sent += b"".join(each for each in arguments if isinstance(each, bytes))
        try:
            received = method(*arguments)
        except OSError as error:
            self._errors.add(error.errno)
            raise
        self._received += received or b""
        self._last_bytes += (received or b"")[-1:]
        return received
