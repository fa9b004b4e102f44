"""One connection from the driver. The serving thread and the heartbeat both write to it."""

import logging
import socket
import threading
from contextlib import suppress

from bridge.pcsc.ifdhandler.frames import MAX_PAYLOAD, Frame, Outcome, Splitter, Type

log = logging.getLogger("ifdbridge")

_SLOT_IN_HEADER = 2
_CHUNK = 4096


class Peer:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self._splitter = Splitter()
        self.watches: int | None = None
        self.busy_with: int | None = None
        """The slot of the call that is being carried out."""
        self._lock = threading.Lock()

    def receive(self) -> list[Frame] | None:
        """The frames that are whole now, or None if it has hung up. Raises ProtocolError."""
        with self._lock:
            try:
                data = self.socket.recv(_CHUNK)
            except BlockingIOError:
                return []
            except OSError:
                return None
            return list(self._splitter.feed(data)) if data else None

    def send(self, frame: Frame) -> None:
        """Never blocks. A peer that does not keep up is cut off, and then reads as ended."""
        if len(frame.payload) > MAX_PAYLOAD:
            # The driver would take such a result for a broken bridge, and report a removal.
            log.warning("A reply of %d bytes is too long for pcscd.", len(frame.payload))
            frame = Frame(frame.type, frame.slot, frame.card, Outcome.FAILED)
        with self._lock:
            try:
                self.socket.sendall(bytes(frame))
            except OSError:
                with suppress(OSError):
                    self.socket.shutdown(socket.SHUT_RDWR)

    def has_hung_up(self) -> bool:
        with self._lock:
            return self._peek() == b""

    def send_heartbeat(self) -> None:
        """Say ALIVE if a call is running, or is waiting for the serving thread."""
        slot = self.busy_with
        with self._lock:
            # The socket may hold the middle of a frame, whose header the splitter has.
            waiting = self._splitter.unfinished[: _SLOT_IN_HEADER + 1] + (self._peek() or b"")
        if slot is None and len(waiting) > _SLOT_IN_HEADER:
            slot = waiting[_SLOT_IN_HEADER] if waiting[1] != Type.WATCH else None
        if slot is not None:
            self.send(Frame(Type.ALIVE, slot))

    def close(self) -> None:
        with self._lock:
            self.socket.close()

    def _peek(self) -> bytes | None:
        try:
            return self.socket.recv(_SLOT_IN_HEADER + 1, socket.MSG_PEEK)
        except BlockingIOError:
            return None
        except OSError:
            return b""
