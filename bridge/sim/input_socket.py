"""This file takes the simulator's commands on a Unix socket, and answers each with one line."""

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bridge.sim.input_lines import Answer, answer, is_too_long, lines_in

MOST_CLIENTS = 64

# In seconds: the pause after a failed accept, and how long `close` waits for a running command.
_RETRY_INTERVAL = 0.1
_CLOSE_TIMEOUT = 2.0


class InputSocket:
    """This server takes the simulator's text commands on a Unix socket, and answers each one.

    `path` must lie in a private folder, which the caller removes. Each client has a thread, so a
    client that does not read blocks only itself. Raises OSError if the socket cannot be made.
    """

    def __init__(self, path: Path, obey: Callable[[str], str]) -> None:
        self._obey = obey
        self._turn = threading.Lock()
        self._closed = threading.Event()
        self._clients: set[socket.socket] = set()
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._listener.bind(str(path))
            path.chmod(0o600)
            self._listener.listen(MOST_CLIENTS)
        except OSError:
            self._listener.close()
            raise
        self._acceptor = threading.Thread(target=self._accept, name="input", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        """Close the simulator's command socket and its clients, so that no further
        command starts.
        """
        self._closed.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for client in self._clients.copy():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        if self._turn.acquire(timeout=_CLOSE_TIMEOUT):  # A card file's disk can hang.
            self._turn.release()

    def _accept(self) -> None:
        while not self._closed.is_set():
            try:
                client, _ = self._listener.accept()
            except OSError:
                self._closed.wait(_RETRY_INTERVAL)
                continue
            if len(self._clients) < MOST_CLIENTS:
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()
            else:
                with client:
                    _send(client, Answer(f"{MOST_CLIENTS} clients are connected: close one", True))

    def _serve(self, client: socket.socket) -> None:
        try:
            with suppress(OSError), client, client.makefile("rb") as stream:
                for line in lines_in(stream):
                    # Drop a line that a departing client left unfinished: half of `remove UID`
                    # would remove every card.
                    if not line.endswith(b"\n") and not is_too_long(line) and _has_left(client):
                        return
                    with self._turn:
                        if self._closed.is_set():
                            return
                        reply = answer(line, self._obey)
                    _send(client, reply)
        finally:
            self._clients.discard(client)


def _send(client: socket.socket, reply: Answer) -> None:
    text = f"error: {reply.text}" if reply.refused else reply.text
    with suppress(OSError):  # The lines of a client that did not wait still count.
        client.sendall(f"{text}\n".encode(errors="replace"), socket.MSG_NOSIGNAL)


def _has_left(client: socket.socket) -> bool:
    """Return whether a socket client has closed its connection, and not just finished sending."""
    poll = select.poll()
    poll.register(client, select.POLLHUP)
    return bool(poll.poll(0))
