"""The standard streams are set up here so that they cannot block the bridge.

A write to a full pipe or a stopped terminal blocks. O_NONBLOCK would prevent that, but it would
also change the stream for every process that shares it. So a thread does the writing.
"""

import atexit
import io
import logging
import os
import select
import signal
import sys
import threading
from pathlib import Path
from typing import Any

BACKLOG = 128 * 1024
"""At most this many bytes are queued for the stream. Further lines are dropped."""
_WAIT_FOR_A_LINE = 0.05
"""A caller waits this many seconds for its line, so that it stays in order with other output."""
_WAIT_AT_EXIT = 1.0


class DroppingWriter(io.RawIOBase):
    """This stream writes lines to a file descriptor from a thread, so that callers never hang.

    Lines that the descriptor does not take are dropped. Their count is written in their place, once
    the descriptor takes lines again.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._changed = threading.Condition()
        self._backlog = bytearray()
        self._overflow = 0
        """This many lines were dropped because the backlog was full."""
        self._is_idle = True
        self._thread: threading.Thread | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: Any, /) -> int:
        lines = bytes(data)
        with self._changed:
            if self._overflow or len(self._backlog) >= BACKLOG:
                self._overflow += lines.count(b"\n")
                return len(lines)
            self._backlog += lines
            if self._is_idle:  # Callers do not wait for a stream that is already behind.
                self._wake_thread()
                self.drain(_WAIT_FOR_A_LINE)
        return len(lines)

    def drain(self, seconds: float) -> None:
        """Wait until all queued output has been written, but for `seconds` at most."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_idle, seconds)

    def _wake_thread(self) -> None:
        if self._thread is None:
            # The thread inherits the mask. It must take no signal that the main thread waits for,
            # and with SIGTTOU blocked, a write from the background does not stop the process.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            try:
                self._thread = threading.Thread(target=self._run, name="log", daemon=True)
                self._thread.start()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)
        self._is_idle = False
        self._changed.notify_all()

    def _run(self) -> None:
        dropped = 0
        while True:
            lines, overflow = self._take_backlog()
            dropped = self._report(dropped)
            # No line may be written ahead of the notice about earlier ones that were dropped.
            unwritten = lines if dropped else self._put(lines)
            dropped += unwritten.count(b"\n")
            dropped = self._report(dropped + overflow)

    def _take_backlog(self) -> tuple[bytes, int]:
        """Wait for queued log text, and return it and the count of lines lost to a full queue."""
        with self._changed:
            while not self._backlog:
                self._is_idle = True
                self._changed.notify_all()
                self._changed.wait()
            taken = bytes(self._backlog), self._overflow
            self._backlog, self._overflow = bytearray(), 0
            return taken

    def _report(self, dropped: int) -> int:
        """Write a notice of how many log lines were dropped.

        Returns the number of dropped lines that the user has still not been told of.
        """
        if not dropped:
            return 0
        notice = b"ifdbridge: Dropped %d lines that standard error did not take.\n" % dropped
        unwritten = self._put(notice)
        return dropped if unwritten else 0

    def _put(self, data: bytes) -> bytes:
        """Write bytes to the file descriptor, blocking for as long as that takes.

        Returns the bytes that could not be written, as on a full disk or a closed pipe.
        """
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:  # Another process has set O_NONBLOCK.
                select.select([], [self._descriptor], [])
            except OSError:
                break
        return data


def protect_standard_error() -> None:
    """Replace `sys.stderr` by a stream that neither blocks nor fails."""
    writer = DroppingWriter(sys.stderr.fileno())
    sys.stderr = io.TextIOWrapper(
        writer,
        sys.stderr.encoding,
        "backslashreplace",
        line_buffering=True,
    )
    atexit.register(writer.drain, _WAIT_AT_EXIT)
    atexit.register(logging.shutdown)  # Logging shuts down first, and may write a last line.


def open_closed_streams() -> None:
    """Open /dev/null for each closed standard stream, so that no port gets its descriptor."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))


def discard_standard_output() -> None:
    """Redirect standard output to /dev/null, so that the flush at exit cannot block or fail."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
