"""This is the client of vsmartcard's vpcd, a pcscd driver that sees a TCP connection as a card.

A message is a two-byte length and a body. vpcd asks for the ATR every 400 ms, and a
connection that closes in answer to that is a removal. Closing at any other moment makes an
APDU succeed with an empty reply and can hide a swap, so a departed card lingers until then.

vpcd can also stall. It does not send an empty APDU, and one of a single byte may read as a power
command, yet it waits for the reply to both. The only sign is that it stops asking for the ATR.
"""

import logging
import math
import select
import socket
from functools import partial

from ifd.apdu import Status
from ifd.module import Clock
from ifd.reader import AnySession, Reader

log = logging.getLogger("ifdbridge")

DEFAULT_ADDRESS = ("127.0.0.1", 35963)
POWER_OFF, POWER_ON, RESET, GET_ATR = b"\x00", b"\x01", b"\x02", b"\x04"

_RECONNECT_DELAY = 0.6
"""After hanging up, wait this many seconds before connecting to vpcd again.

The unanswered ATR request may have been a power-up's, so vpcd's next poll must find no card too.
"""
_CHUNK = 4096
_RETRY = 0.5
_SOCKET_TIMEOUT = 1.0
_LONGEST_MESSAGE = 0xFFFF
_STALL_CHECK_INTERVAL, _STALL_CHECKS = 1.0, 3
"""vpcd has stalled if it is silent for this many checks, which are this many seconds apart.

The checks are counted, not timed, so that a pause of the bridge uses up only one.
"""


def vpcd_slots(address: tuple[str, int], reader: Reader, clock: Clock) -> list["VpcdSlot"]:
    """Return a client of the virtual reader driver vpcd for each of a reader's PC/SC slots.

    The first slot uses the TCP port in `address`, and the second slot the next port.
    """
    return [VpcdSlot(address, reader, slot, clock) for slot in range(reader.slot_count)]


class VpcdSlot:
    """This TCP client serves one PC/SC reader slot to vpcd, pcscd's virtual reader driver.

    It is connected only while the slot has a card.
    """

    def __init__(self, address: tuple[str, int], reader: Reader, slot: int, clock: Clock) -> None:
        self._address = (address[0], address[1] + slot)
        self._reader = reader
        self._present = partial(reader.session_in, slot)
        self._clock = clock
        self._socket: socket.socket | None = None
        self._announced: AnySession | None = None
        self._received = b""
        self._next_try = clock.now()
        self._next_stall_check, self._silent_checks = math.inf, 0
        self._reachable: bool | None = None

    @property
    def sockets(self) -> list[socket.socket]:
        return [self._socket] if self._socket else []

    @property
    def due(self) -> float:
        if self._socket:
            return self._next_stall_check
        if self._present() or not self._reachable:
            return self._next_try
        return math.inf

    def refresh(self) -> None:
        if self._clock.now() < self.due:
            return
        if self._socket:
            self._check_for_stall()
        else:
            self._connect()

    def serve(self, ready: socket.socket) -> None:
        try:
            data = ready.recv(_CHUNK)
            # vpcd writes length and body apart, and would wait 40 ms for a delayed ACK.
            ready.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            self._received += data
            while self._socket and (message := self._next_message()) is not None:
                if (reply := self._answer(message)) is not None:
                    ready.sendall(len(reply).to_bytes(2) + reply)
        except OSError:
            data = b""
        self._restart_stall_checks()
        if not data:
            self._report(reachable=False, cause="it hung up")
            self._hang_up()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._announced, self._received = None, None, b""

    def _connect(self) -> None:
        self._next_try = self._clock.now() + _RETRY
        try:
            connection = socket.create_connection(self._address, _SOCKET_TIMEOUT)
            if connection.getsockname() == connection.getpeername():
                connection.close()  # With nobody listening, TCP can connect a port to itself.
                raise ConnectionRefusedError(0, "Connection refused")
        except OSError as error:
            self._report(reachable=False, cause=error.strerror or str(error))
            return
        self._report(reachable=True)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._announced = connection, self._present()
        if self._announced:
            self._reader.power_up(self._announced)
            self._restart_stall_checks()
        else:
            self._hang_up()  # With no card, the connection only tested that vpcd is there.

    def _hang_up(self) -> None:
        self.close()
        self._next_try = self._clock.now() + _RECONNECT_DELAY

    def _restart_stall_checks(self) -> None:
        self._next_stall_check, self._silent_checks = self._clock.now() + _STALL_CHECK_INTERVAL, 0

    def _check_for_stall(self) -> None:
        self._next_stall_check = self._clock.now() + _STALL_CHECK_INTERVAL
        self._silent_checks += 1
        if self._silent_checks >= _STALL_CHECKS and not select.select(self.sockets, [], [], 0)[0]:
            log.warning("vpcd has stalled, as on an APDU of under two bytes. Connecting again.")
            self._hang_up()

    def _next_message(self) -> bytes | None:
        """Take the next complete vpcd message from the receive buffer, or return None."""
        end = 2 + int.from_bytes(self._received[:2])
        if len(self._received) < end:
            return None
        message, self._received = self._received[2:end], self._received[end:]
        return message

    def _answer(self, message: bytes) -> bytes | None:
        """Carry out one request from vpcd, and return the reply, or None if none is to be sent."""
        session = self._announced
        if session is None or (message == GET_ATR and session is not self._present()):
            self._hang_up()
            return None
        if message == GET_ATR:
            return session.atr
        if message in (POWER_OFF, POWER_ON, RESET):
            if message == POWER_OFF:
                self._reader.power_down(session)
            else:
                self._reader.power_up(session)
            return None
        reply = self._reader.transmit(session, message).data
        if len(reply) > _LONGEST_MESSAGE:
            log.warning("A reply of %d bytes is too long for vpcd, and became 6F 00.", len(reply))
            return Status.NO_DIAGNOSIS.to_bytes(2)
        return reply

    def _report(self, reachable: bool, cause: str = "") -> None:
        """Log that vpcd has become unreachable, or reachable again, once for each change."""
        host, port = self._address
        if not reachable and self._reachable is not False:
            log.warning(
                "No vpcd at %s:%d (%s); waiting. Is pcscd running, with vsmartcard-vpcd installed?",
                host,
                port,
                cause,
            )
        elif reachable and self._reachable is False:
            log.info("vpcd at %s:%d answers.", host, port)
        self._reachable = reachable
