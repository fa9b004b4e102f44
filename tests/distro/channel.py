"""Lines of JSON over a Unix socket, as qemu's monitor and the guest's agent speak them."""

import json
import socket


class Channel:
    """qemu inherits `far_end`, so there is no path to wait for."""

    def __init__(self) -> None:
        self._socket, self.far_end = socket.socketpair()
        self._lines = self._socket.makefile("rb")

    def send(self, **message) -> None:
        self._socket.settimeout(30)
        self._socket.sendall(json.dumps(message).encode() + b"\n")

    def receive(self, seconds: float) -> dict:
        self._socket.settimeout(seconds)
        if not (line := self._lines.readline()):
            raise ConnectionError("qemu has ended")
        return json.loads(line)

    def close(self) -> None:
        for each in (self._lines, self._socket, self.far_end):
            each.close()
