"""I2C and SPI on the Unix socket of `ifdbridge simulate --bus`."""

import errno
import os
import socket

from bridge.errors import BridgeError, NotThereYet
from bridge.wire.bus_message import PACKET_ROOM, Call, Operation, Result
from bridge.wire.port import in_use

_PATIENCE = 10.0


class _Client:
    def __init__(self, name: str) -> None:
        self.name = name
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._socket.settimeout(_PATIENCE)
        try:
            self._socket.connect(os.path.realpath(name))  # A link's own path may be too long.
        except OSError as error:
            self.close()
            raise _explain(name, error) from error

    def close(self) -> None:
        self._socket.close()

    def _claim(self, address: int, what: str) -> None:
        try:
            self._call(Operation.CLAIM, address)
        except OSError as error:
            busy = error.errno == errno.EBUSY
            raise in_use(what) if busy else _explain(self.name, error) from error

    def _call(
        self, operation: Operation, address_or_hertz: int, data: bytes = b"", count: int = 0
    ) -> bytes:
        try:
            call = Call(operation, address_or_hertz, data, count)
        except ValueError as error:
            raise OSError(errno.EINVAL, str(error)) from None
        try:
            self._socket.send(call.encode(), socket.MSG_NOSIGNAL)
            result = Result.decode(self._socket.recv(PACKET_ROOM))
        except (OSError, ValueError) as error:
            # The socket's own errno could pass for a busy chip, and a late result for the next.
            self.close()
            raise OSError(errno.ENODEV, "the simulator has gone") from error
        if result.errno:
            raise OSError(result.errno, os.strerror(result.errno))
        return result.data


class SocketI2c(_Client):
    """An `I2cBus`, which clients share as they do a real one. Opening raises BridgeError."""

    def claim(self, address: int) -> None:
        self._claim(address, f"Address {address:02X} on {self.name}")

    def write(self, address: int, data: bytes, /) -> None:
        self._call(Operation.WRITE, address, data)

    def read(self, address: int, count: int, /) -> bytes:
        return self._call(Operation.READ, address, count=count)

    def write_read(self, address: int, data: bytes, count: int, /) -> bytes:
        return self._call(Operation.WRITE_READ, address, data, count)


class SocketSpi(_Client):
    """An `SpiBus`, for one client at a time. Opening raises BridgeError."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        try:
            self._claim(0, f"Bus {name}")
        except BridgeError:
            self.close()
            raise

    def transfer(self, data: bytes, hertz: int, /) -> bytes:
        return self._call(Operation.TRANSFER, hertz, data)


def _explain(name: str, error: OSError) -> BridgeError:
    if error.errno in (errno.ENOENT, errno.ECONNREFUSED, errno.ENODEV):
        return NotThereYet(f"No simulator answers on {name}. Start `ifdbridge simulate --bus`.")
    return BridgeError(
        f"Cannot use the socket {name}: {error.strerror or error}. "
        "Give one that your own `ifdbridge simulate --bus` has made."
    )
