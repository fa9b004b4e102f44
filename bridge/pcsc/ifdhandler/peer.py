"""One connection from the driver. The serving thread and the heartbeat both write to it."""

import socket
import threading
from contextlib import suppress

from bridge.pcsc.ifdhandler.frames import Frame, Splitter, Type

_SLOT_IN_HEADER = 2


class Peer:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.splitter = Splitter()
        self.watches: int | None = None
        self.busy_with: int | None = None
        """The slot of the call that is being carried out."""
        self._lock = threading.Lock()

    def send(self, frame: Frame) -> None:
        """Never blocks. A peer that does not keep up is cut off, and then reads as ended."""
        with self._lock:
            try:
                self.socket.sendall(bytes(frame))
            except OSError:
                with suppress(OSError):
                    self.socket.shutdown(socket.SHUT_RDWR)

    def has_hung_up(self) -> bool:
        return self._peek() == b""

    def send_heartbeat(self) -> None:
        """Say ALIVE if a call is running, or is waiting for the serving thread."""
        slot = self.busy_with
        if slot is None and len(waiting := self._peek() or b"") > _SLOT_IN_HEADER:
            slot = waiting[_SLOT_IN_HEADER] if waiting[1] != Type.WATCH else None
        if slot is not None:
            self.send(Frame(Type.ALIVE, slot))

    def close(self) -> None:
        with self._lock:
            self.socket.close()

    def _peek(self) -> bytes | None:
        with self._lock:
            try:
                return self.socket.recv(_SLOT_IN_HEADER + 1, socket.MSG_PEEK)
            except BlockingIOError:
                return None
            except OSError:
                return b""
