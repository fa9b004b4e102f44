"""Resets the SAM (secure access module) in the M102GPC's contact slot, and sends it APDUs."""

from contextlib import suppress

from atr.contact import trimmed
from bridge.modules.m102.protocol import Command
from bridge.wire.link import Link
from ifd.errors import Refused, ReplyLost

_RATE_CODES = (b"\x00", b"\x01", b"\x02")
"""The codes for a SAM that runs at 9600, 38400 and 115200 baud (the manual, 5.6.1 and 5.6.3)."""
_SHIFTED_RATE_CODE = b"\x04"
"""The code for 115200 baud if the rate is in bits 2 and 1, where the manual's 5.6.1 puts it.

The same section also reserves bit 2, which leaves bits 1 and 0. The code 02 serves either reading.
"""
RESET_TIMEOUT = 2.0
"""The seconds that the module gets to reset a SAM. This is a guess."""
_ATR_SIZES = range(35)
_SLOT_NUMBERS = (b"\x00", b"\x01")
"""The numbers under which the manual sends APDUs to the SAM that `19 00` resets (6.5; 5.6.2)."""
_GET_CHALLENGE = bytes.fromhex("00 84 00 00 08")
"""The APDU of the manual's samples. It changes nothing that outlasts a reset of the SAM."""
_PROBE_ROUNDS = 3
"""How often each slot number is tried, so that a lost frame does not hide the right one."""


class Sam:
    """The SAM in an M102GPC's first slot, reached by the newer or the older firmware's commands."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._has_old_commands = False
        self._slot_number: bytes | None = None
        """The number under which the SAM has answered an APDU, or None until it has."""

    def reset_sam(self) -> bytes | None:
        """Reset the SAM at each baud rate in turn, and return its ATR, or None without a SAM."""
        for rate in (*_RATE_CODES, _SHIFTED_RATE_CODE):
            if atr := self._reset(Command.SAM_RST_2, rate):
                self._has_old_commands = False
                if self._slot_number is not None:
                    return atr
                self._slot_number = self._find_slot_number()
                return self._reset(Command.SAM_RST_2, rate)  # Programs must find the SAM unused.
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
        number = self._slot_number or _SLOT_NUMBERS[0]
        return self._link.ask(Command.SAM_COS_2, number + apdu, timeout=timeout)

    def _find_slot_number(self) -> bytes | None:
        """Return the slot number under which a newly reset SAM answers an APDU, or else None.

        A program's APDU cannot serve as the test: the module fails in the same way for a wrong
        number and for a SAM that has run the APDU, so a second try could run it twice.
        """
        for number in _SLOT_NUMBERS * _PROBE_ROUNDS:
            with suppress(Refused, ReplyLost):
                reply = self._link.ask(Command.SAM_COS_2, number + _GET_CHALLENGE, RESET_TIMEOUT)
                if len(reply) >= 2:  # Any status word will do.
                    return number
        return None

    def _reset(self, command: Command, data: bytes = b"") -> bytes | None:
        atr = self._link.attempt(command, data, RESET_TIMEOUT, _ATR_SIZES)
        return trimmed(atr) if atr else None  # The new command appends the protocol's number.
