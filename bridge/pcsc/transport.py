"""The serving loop drives each kind of connection to pcscd through this interface."""

import socket
from typing import Protocol


class Transport(Protocol):
    """This is the interface of a connection between pcscd and one of ifdbridge's readers.

    It carries pcscd's requests to the reader, and card arrivals and removals to pcscd.
    """

    @property
    def sockets(self) -> list[socket.socket]:
        """Return the sockets on which the serving loop should wait for pcscd's requests."""

    @property
    def due(self) -> float:
        """Return the clock time, in seconds, at which `refresh` is due even if nothing arrives."""

    def refresh(self) -> None:
        """Tell pcscd what has changed in the reader, such as a card's arrival or removal.

        The event loop calls this method in each iteration.
        """

    def serve(self, ready: socket.socket) -> None:
        """Handle what pcscd has sent on `ready`, a socket that has become readable."""

    def close(self) -> None: ...
