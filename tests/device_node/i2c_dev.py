"""Linux's i2c-dev on a Raspberry Pi, for the relay. A `client` is umockdev's open file."""

import errno
import struct
from collections.abc import Callable
from typing import Any

_RETRIES, _TIMEOUT, _SLAVE, _FUNCS, _SLAVE_FORCE, _RDWR = 0x701, 0x702, 0x703, 0x705, 0x706, 0x707
_FUNC_I2C, _READ = 1, 1
_MAX_MESSAGES, _MAX_SIZE = 42, 8192
_LONG, _TRANSACTION, _MESSAGE = struct.Struct("L"), struct.Struct("PI"), struct.Struct("HHHP")
_BUFFER_OFFSET = 8


class I2cDev:
    subsystem, major = "i2c-dev", 89

    def __init__(self, ask: Callable[..., Any]) -> None:
        self._ask = ask

    def read(self, client: Any) -> int:
        buffer = client.get_arg()
        count = min(len(buffer.retrieve()), _MAX_SIZE)
        buffer.update(0, self._ask("i2c", [(getattr(client, "address", 0), count)]))
        return count

    def write(self, client: Any) -> int:
        data = bytes(client.get_arg().retrieve())[:_MAX_SIZE]
        self._ask("i2c", [(getattr(client, "address", 0), data)])
        return len(data)

    def ioctl(self, client: Any) -> int:
        request, argument = client.get_request(), client.get_arg()
        if request == _RDWR:
            return self._transact(argument.resolve(0, _TRANSACTION.size))
        if request in (_SLAVE, _SLAVE_FORCE):
            # Python passes an int, and leaves the upper half of the register to chance.
            address = _LONG.unpack(bytes(argument.retrieve()))[0] & 0xFFFFFFFF
            if address > 0x7F:
                raise OSError(errno.EINVAL, "not an address")
            if request == _SLAVE and self._ask("claimed", address):
                raise OSError(errno.EBUSY, "a driver has the address")
            client.address = address
        elif request == _FUNCS:
            argument.resolve(0, _LONG.size).update(0, _LONG.pack(_FUNC_I2C))
        elif request not in (_RETRIES, _TIMEOUT):
            raise OSError(errno.ENOTTY, "unknown request")
        return 0

    def _transact(self, transaction: Any) -> int:
        _, count = _TRANSACTION.unpack(bytes(transaction.retrieve()))
        if not 0 < count <= _MAX_MESSAGES:
            raise OSError(errno.EINVAL, "too few messages, or too many")
        table = transaction.resolve(0, count * _MESSAGE.size)
        messages: list[tuple[int, bytes | int]] = []
        for index, row in enumerate(_MESSAGE.iter_unpack(bytes(table.retrieve()))):
            address, flags, size, _ = row
            if size > _MAX_SIZE:
                raise OSError(errno.EINVAL, "too long")
            if flags & ~_READ or (flags and index < count - 1):
                raise OSError(errno.EOPNOTSUPP, "a Pi has no flags, and reads only last")
            buffer = table.resolve(index * _MESSAGE.size + _BUFFER_OFFSET, size) if size else None
            messages.append((address, size if flags else bytes(buffer.retrieve() if size else b"")))
        if received := self._ask("i2c", messages):
            buffer.update(0, received)
        return count
