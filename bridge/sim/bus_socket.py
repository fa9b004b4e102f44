"""This file serves a simulated I2C or SPI bus through a Unix socket, in real time."""

import errno
import select
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

from bridge.clock import SystemClock
from bridge.sim.buses.catalog import NODE_NAMES, connect
from bridge.sim.buses.i2c import I2cBus
from bridge.sim.buses.spi import SpiBus
from bridge.sim.line import Line
from bridge.sim.outlet import Outlet
from bridge.wire.bus_message import PACKET_ROOM, Call, Operation, Result

MOST_CLIENTS = 64

# An SPI transfer must take less than this many seconds, since console commands and the simulator's
# shutdown both wait for it.
_LONGEST_TRANSFER = 5.0


class BusSocket(Outlet):
    """This Unix socket lets other processes reach a simulated reader module's I2C or SPI bus.

    The socket lies in `folder` and is named like a device node, which tells the ifdbridge process
    the kind of bus. Raises ValueError if the module, or the hardware variant of it that is
    simulated, cannot be used on this bus.
    """

    def __init__(self, line: Line, bus: str, folder: Path, link: Path | None = None) -> None:
        super().__init__(line, link)
        self.bus = connect(line, bus, SystemClock())
        self._node = folder.absolute() / NODE_NAMES[bus]
        # The bus address that each client has claimed, with the oldest client first.
        self._clients: dict[socket.socket, int | None] = {}

    def _open(self, stack: ExitStack) -> str:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        listener.bind(str(self._node))
        stack.callback(self._node.unlink, missing_ok=True)
        self._node.chmod(0o600)
        listener.listen(MOST_CLIENTS)
        listener.setblocking(False)
        self._run(stack, lambda stop: self._serve(listener, stop))
        return str(self._node)

    def _serve(self, listener: socket.socket, stop: int) -> None:
        try:
            while True:
                watched: list[int | socket.socket] = [stop, listener, *self._clients]
                if stop in (ready := select.select(watched, [], [])[0]):
                    return
                # Serve the oldest client first, so that its claim ends before a successor asks for
                # the same address.
                for client in [each for each in self._clients if each in ready]:
                    if not self._answer(client):
                        self._drop(client)
                if listener in ready:
                    self._accept(listener)
        finally:
            for client in list(self._clients):
                self._drop(client)

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            client, _ = listener.accept()
            client.setblocking(False)  # A client that does not read must not block the others.
            self._clients[client] = None
            if len(self._clients) > MOST_CLIENTS:
                self._drop(client)

    def _drop(self, client: socket.socket) -> None:
        del self._clients[client]
        client.close()

    def _answer(self, client: socket.socket) -> bool:
        """Answer one I2C or SPI request that a socket client sends to the simulated bus.

        Returns False if the client has disconnected.
        """
        with suppress(OSError):
            if packet := client.recv(PACKET_ROOM):
                client.send(self._result(client, packet).encode(), socket.MSG_NOSIGNAL)
                return True
        return False

    def _result(self, client: socket.socket, packet: bytes) -> Result:
        try:
            call = Call.decode(packet)
        except ValueError:
            return Result(errno=errno.EINVAL)
        if call.operation is Operation.CLAIM:
            self._clients[client] = None
            if call.address_or_hertz in self._clients.values():
                return Result(errno=errno.EBUSY)
            self._clients[client] = call.address_or_hertz
            return Result()
        try:
            with self.lock:
                return Result(self._transfer(call))
        except OSError as error:
            return Result(errno=error.errno or errno.EIO)

    def _transfer(self, call: Call) -> bytes:
        match self.bus, call:
            case SpiBus() as bus, Call(Operation.TRANSFER, hertz, data):
                if 8 * len(data) < _LONGEST_TRANSFER * hertz:
                    return bus.transfer(data, hertz)
            case I2cBus() as bus, Call(Operation.WRITE, address, data):
                bus.write(address, data)
                return b""
            case I2cBus() as bus, Call(Operation.READ, address, _, count):
                return bus.read(address, count)
            case I2cBus() as bus, Call(Operation.WRITE_READ, address, data, count):
                return bus.write_read(address, data, count)
        raise OSError(errno.EINVAL, "not a transfer that this bus makes")
