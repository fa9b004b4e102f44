"""This file serves a simulated module through a pseudo-terminal, in real time."""

import fcntl
import os
import select
import struct
import termios
import time
import tty
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from bridge.sim.line import Line
from bridge.sim.outlet import Outlet

# Linux's termios2 gives the baud rate as a number, so it also has the rates without a B constant.
_TCGETS2 = 0x802C542A
_TERMIOS2 = struct.Struct("40xI")  # all but c_ospeed is skipped
_TIOCGEXCL = 0x80045440
# Check for an abandoned port at this interval in seconds: nothing wakes the thread when a host is
# killed.
_RELEASE_INTERVAL = 0.05


class Terminal(Outlet):
    """This pseudo-terminal lets another process use a simulated module as if on a serial port.

    Each `plug` makes a new pseudo-terminal, as a USB adapter may come back under a new name.
    """

    def __init__(self, line: Line, link: Path | None = None) -> None:
        super().__init__(line, link)
        line.module.field.clock = time.monotonic

    def _open(self, stack: ExitStack) -> str:
        # Our own hold on the slave side keeps the master from hanging up between hosts.
        master, slave = os.openpty()
        stack.callback(os.close, master)
        stack.callback(os.close, slave)
        tty.setraw(slave)
        os.set_blocking(master, False)
        moved = os.eventfd(0)
        stack.callback(os.close, moved)
        watchers, wake = self.line.module.field.watchers, partial(os.eventfd_write, moved, 1)
        watchers.append(wake)
        stack.callback(watchers.remove, wake)
        self._run(stack, partial(self._serve, master, slave, moved))
        return os.ttyname(slave)

    def _serve(self, master: int, slave: int, moved: int, stop: int) -> None:
        arrival, release = None, time.monotonic() + _RELEASE_INTERVAL
        while True:
            due = release if arrival is None else min(arrival, release)
            timeout = max(0.0, due - time.monotonic())
            # Use select, since poll and epoll round a time-out up to the millisecond.
            ready, _, _ = select.select([master, moved, stop], [], [], timeout)
            now = time.monotonic()
            if stop in ready:
                return
            if moved in ready:
                os.eventfd_read(moved)
                ready.remove(moved)
            if ready or now >= release:
                release = now + _RELEASE_INTERVAL
                if not ready:
                    _release_if_abandoned(slave)
            baud = _host_baud(slave)
            with self.lock:
                if ready:
                    # The host may have flushed what select saw.
                    with suppress(BlockingIOError):
                        self._send(os.read(master, 4096), baud, now)
                data = self.line.receive(baud, time.monotonic())
                arrival = self.line.next_arrival()
            if data:
                # As on a real line, what the host has no room for is lost.
                with suppress(BlockingIOError):
                    os.write(master, data)

    def _send(self, data: bytes, baud: int, now: float) -> None:
        # A pseudo-terminal does not drain: the host's new rate can overtake its last bytes.
        confirmation = self.line.module.baud_confirmation(baud)
        if confirmation and data.startswith(confirmation):
            self.line.send(confirmation, self.line.module.baud, now)
            data = data.removeprefix(confirmation)
        if data:
            self.line.send(data, baud, now)


def _host_baud(terminal: int) -> int:
    (baud,) = _TERMIOS2.unpack(fcntl.ioctl(terminal, _TCGETS2, bytes(_TERMIOS2.size)))
    return int(baud)


def _release_if_abandoned(terminal: int) -> None:
    """Clear a pseudo-terminal's exclusive mode (TIOCEXCL) if the program that set it has gone.

    A real serial port loses that mode when its last user closes it. The simulator keeps the
    pseudo-terminal open itself, so there the mode would outlive the program.
    """
    with suppress(OSError):
        if any(fcntl.ioctl(terminal, _TIOCGEXCL, bytes(4))):
            fcntl.flock(terminal, fcntl.LOCK_EX | fcntl.LOCK_NB)  # A living bridge holds this.
            try:
                fcntl.ioctl(terminal, termios.TIOCNXCL)
            finally:
                fcntl.flock(terminal, fcntl.LOCK_UN)
