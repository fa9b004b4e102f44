"""Diagnoses a port on which no module answers, from the bytes and errors that were seen there."""

import errno
from collections.abc import Callable
from functools import partial
from typing import Any

from bridge.wire.bus import Bus

_TRANSFERS = ("write", "read", "write_read", "transfer")
_HELD_LOW = {errno.ETIMEDOUT, errno.EAGAIN}
_SWITCHES = {Bus.I2C: "1 on and 2 off", Bus.SPI: "1 off and 2 on", None: "both off"}
_FEW_VALUES = 12


class Tap:
    """A wrapper round a port or a bus that records its traffic, to diagnose a silent module."""

    def __init__(self, port: object, bus: Bus | None) -> None:
        self._port, self._bus = port, bus
        self._sent = self._received = self._last_bytes = b""
        self._errors: set[int | None] = set()

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._port, name)
        return partial(self._transfer, found) if name in _TRANSFERS else found

    def diagnosis(self) -> str:
        """Return a message for the user on why no RFID module answers, such as a loose wire.

        The cause is judged from the bytes recorded on the port. The text stays the same for as long
        as the fault does.
        """
        values = set(self._received)
        switches = f"that a PN532's switches select {self._bus or 'HSU'} ({_SWITCHES[self._bus]})"
        if self._errors & _HELD_LOW:
            return "The bus is held low: switch the module off and on, and check SDA and SCL."
        if self._errors and not values:
            return f"No address is acknowledged: check power, SDA, SCL and {switches}."
        if not values:
            return f"Nothing came back: check power, that TX and RX are crossed, and {switches}."
        if values == {0x00}:
            return "All bytes read 00: the module has no power, or its RST pin is low."
        if values == {0xFF}:
            wires = "MISO, the select line" if self._bus is Bus.SPI else "power, the wires"
            return f"All bytes read FF: nothing drives the line. Check {wires} and {switches}."
        if self._bus is not Bus.I2C and self._sent.startswith(self._received):
            wires = "MOSI is joined to MISO" if self._bus else "TX is joined to RX"
            return f"Our own bytes came back: {wires}."
        if self._bus is Bus.SPI and self._is_late():
            return "Bits arrive one clock late: the wires are too long for this clock."
        causes = "another device, a wrong rate, or a loose wire"
        return f"Bytes came that make no sense: {causes}. Check also {switches}."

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
