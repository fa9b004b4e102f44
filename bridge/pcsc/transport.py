"""What the serving loop needs of a way into pcscd."""

import socket
from typing import Protocol


class Transport(Protocol):
    """Carries pcscd's requests to a reader, and its cards' coming and going to pcscd."""

    @property
    def sockets(self) -> list[socket.socket]:
        """Those to wait on."""

    @property
    def due(self) -> float:
        """When `refresh` has work to do, even if nothing happens."""

    def refresh(self) -> None:
        """Tell pcscd what has changed in the reader. Called after every step."""

    def serve(self, ready: socket.socket) -> None:
        """Handle what has arrived on one of `sockets`."""

    def close(self) -> None: ...
