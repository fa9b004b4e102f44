"""Resets the SAM (secure access module) in the M102GPC's contact slot, and sends it APDUs."""

from atr.contact import trimmed
from bridge.modules.m102.protocol import Command
from bridge.wire.link import Link

_RATE_CODES = (b"\x00", b"\x01", b"\x02")
"""The codes for a SAM that runs at 9600, 38400 and 115200 baud (the manual, 5.6.1 and 5.6.3)."""
_SAM_RESET_TIMEOUT = 2.0
_ATR_SIZES = range(35)
_SLOT_NUMBER = b"\x00"


class Sam:
    """The SAM in an M102GPC's first slot, reached by the newer or the older firmware's commands."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._has_old_commands = False

    def reset_sam(self) -> bytes | None:
        """Reset the SAM at each baud rate in turn, and return its ATR, or None without a SAM."""
        for rate in _RATE_CODES:
            if atr := self._reset(Command.SAM_RST_2, rate):
                self._has_old_commands = False
                return atr
        for rate in _RATE_CODES:
            self._link.attempt(Command.INIT_SAM, rate)
            if atr := self._reset(Command.SAM_RST):
                self._has_old_commands = True
                return atr
        return None

    def exchange_sam(self, apdu: bytes, timeout: float) -> bytes:
        """Send the SAM an APDU once, and return its response. The time-out is in seconds."""
        if self._has_old_commands:
            return self._link.ask(Command.SAM_COS, apdu, timeout=timeout)
        return self._link.ask(Command.SAM_COS_2, _SLOT_NUMBER + apdu, timeout=timeout)

    def _reset(self, command: Command, data: bytes = b"") -> bytes | None:
        atr = self._link.attempt(command, data, _SAM_RESET_TIMEOUT, _ATR_SIZES)
        return trimmed(atr) if atr else None  # The new command appends the protocol's number.
