"""Sends the PN5180 its host commands over SPI (its data sheet, 11.4.1).

A command is one SPI frame, and its reply is the next. Neither has a checksum.
Registers go by the two commands for several, as in NXP's own library. That saves frames, and no
single flipped bit turns those opcodes into one that writes the EEPROM.
"""

import logging
import struct
from collections.abc import Iterable, Sequence

from bridge.modules.pn5180.protocol import SOFT_RESET, WRITING_THE_EEPROM, Action, Command, Reg
from bridge.wire.bus import SpiDevice
from ifd.errors import Unsupported
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

Write = tuple[Reg, Action, int]

_PAUSE, _LONG_PAUSE = 0.001, 0.01
"""The seconds to wait without a BUSY line: after any frame, and after authenticating or a reset."""
_BUSY_LOOK, _LONGEST_BUSY = 0.00005, 0.03
_BUSY_TRIALS = 4
_NO_COMMAND = b"\xff"
"""The filler for reading a reply. The chip takes it for a command if the real one was lost."""


class HostInterface:
    """Sends a PN5180 its commands over SPI, and waits between them until the chip is ready.

    It watches the chip's BUSY line if that is wired, and otherwise pauses for a fixed time.
    """

    def __init__(self, device: SpiDevice, clock: Clock) -> None:
        self.follows_busy = False
        self._device = device
        self._clock = clock
        self._ready_at = clock.now() + _PAUSE  # The chip may have just had a frame.

    def command(self, opcode: int, parameters: bytes, reply_size: int = 0) -> bytes:
        """Send the PN5180 one host command, and return the `reply_size` bytes of its reply.

        Raises Unsupported for a command that would write the EEPROM, and LinkDown if the bus is
        gone.
        """
        if opcode in WRITING_THE_EEPROM:
            raise Unsupported
        is_slow = opcode == Command.MIFARE_AUTHENTICATE
        self._transfer(bytes([opcode]) + parameters, _LONG_PAUSE if is_slow else _PAUSE)
        return self._transfer(_NO_COMMAND * reply_size, _PAUSE) if reply_size else b""

    def write(self, writes: Iterable[Write]) -> None:
        parts = (struct.pack("<BBI", at, how, value % (1 << 32)) for at, how, value in writes)
        self.command(Command.WRITE_REGISTER_MULTIPLE, b"".join(parts))

    def read(self, registers: Sequence[int]) -> tuple[int, ...]:
        reply = self.command(Command.READ_REGISTER_MULTIPLE, bytes(registers), 4 * len(registers))
        return struct.unpack(f"<{len(registers)}I", reply)

    def reset(self) -> None:
        """Reset the PN5180 by software, and learn whether its BUSY line is wired and working.

        A reset takes long enough for the host to see that line rise and fall.
        """
        self.follows_busy = False
        is_busy = self._device.is_busy
        for _ in range(_BUSY_TRIALS):
            self.write([(Reg.SYSTEM_CONFIG, Action.OR, SOFT_RESET)])
            has_risen = is_busy is not None and is_busy()
            self._clock.sleep(_LONG_PAUSE)
            self.follows_busy = is_busy is not None and has_risen and not is_busy()
            if self.follows_busy or is_busy is None:
                return
        log.warning("The line of --busy-pin does not follow the PN5180's BUSY; going on without.")

    def _transfer(self, frame: bytes, pause: float) -> bytes:
        self._await_chip()
        reply = self._device.transfer(frame)
        self._ready_at = self._clock.now() + pause
        return reply

    def _await_chip(self) -> None:
        if self.follows_busy and (is_busy := self._device.is_busy):
            # If BUSY stays high, the frame is sent anyway, and counts as lost like any other.
            while is_busy() and self._clock.now() < self._ready_at + _LONGEST_BUSY:
                self._clock.sleep(_BUSY_LOOK)
        elif (early := self._ready_at - self._clock.now()) > 0:
            self._clock.sleep(early)
