"""The serving loop drives each kind of connection to pcscd through this interface."""

import socket
from typing import Protocol


class Transport(Protocol):
    """A transport carries pcscd's requests to a reader, and card arrivals and removals to pcscd."""

    @property
    def sockets(self) -> list[socket.socket]:
        """Return the sockets on which the serving loop should wait for pcscd's requests."""

    @property
    def due(self) -> float:
        """Return the clock time, in seconds, at which `refresh` is due even if nothing arrives."""

    def refresh(self) -> None:
        """Tell pcscd what has changed in the reader. The serving loop calls this at each step."""

    def serve(self, ready: socket.socket) -> None:
        """Handle what pcscd has sent on `ready`, a socket of this transport that is readable."""

    def close(self) -> None: ...
