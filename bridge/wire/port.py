"""A serial port, or a URL that stands for one."""

import errno
import fcntl
import os
import select
import socket
import stat
import termios
from contextlib import suppress
from grp import getgrgid
from pathlib import Path
from typing import Protocol

import serial

from bridge.errors import BridgeError, NotThereYet
from bridge.wire.url import check_url, is_for_the_network
from ifd.errors import LinkDown

_CHUNK = 4096
_WRITE_TIMEOUT = 2.0
_QUEUE_POLL = 0.02
_ANY_OTHER_RATE = 0o010000
_NETWORK_LATENCY = 0.15
_NEVER_A_PORT = (errno.ENOTTY, errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)
"""The errors of opening a path that no waiting can cure."""


class Port(Protocol):
    """A stream of bytes to a module and back. Raises LinkDown if it fails."""

    name: str
    baud: int
    sets_baud: bool
    """False where the rate is fixed at the far end of a network, and `baud` is a guess."""
    latency: float
    """Seconds to allow for the way to the module and back."""
    descriptor: int | None
    """For `select`, if that can tell when `read` has something."""

    def write(self, data: bytes, /) -> None: ...

    def read(self, timeout: float, /) -> bytes:
        """Whatever has arrived, after waiting this long at most for a first byte."""

    def close(self) -> None: ...


class SerialPort:
    def __init__(self, name: str) -> None:
        if is_for_the_network(name):
            check_url(name)
        try:
            self._serial = serial.serial_for_url(name, exclusive=True, timeout=_QUEUE_POLL)
        except ValueError as error:
            raise BridgeError(f"{name} is no port that can be opened: {error}.") from error
        except (OSError, termios.error) as error:
            raise _explain(name, error) from error
        if isinstance(self._serial, serial.Serial):
            self._control(termios.TIOCEXCL)  # pyserial's lock binds only those who ask for it.
            # Without it an FTDI adapter holds a reply for 16 ms.
            with suppress(OSError, ValueError):
                self._serial.set_low_latency_mode(True)
        self.name = name
        self.sets_baud = not name.lower().startswith("socket://")
        self.latency = _NETWORK_LATENCY if "://" in name else 0.0
        self.descriptor: int | None = None
        with suppress(OSError):  # rfc2217:// has none.
            self.descriptor = self._serial.fileno()
            if not self.sets_baud:
                with socket.socket(fileno=os.dup(self.descriptor)) as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def baud(self) -> int:
        return self._serial.baudrate

    @baud.setter
    def baud(self, rate: int) -> None:
        if rate != self.baud:
            with _as_link_down:
                self._serial.flush()
                self._serial.baudrate = rate
            self._require_rate(rate)

    def write(self, data: bytes, /) -> None:
        with _as_link_down:
            if self.descriptor is None:
                self._serial.write(data)
                return
            while data:
                try:
                    data = data[os.write(self.descriptor, data) :]
                except BlockingIOError:
                    if not select.select([], [self.descriptor], [], _WRITE_TIMEOUT)[1]:
                        raise LinkDown("the port takes no more data") from None

    def read(self, timeout: float, /) -> bytes:
        with _as_link_down:
            if self.descriptor is None:
                return self._serial.read(min(self._serial.in_waiting, _CHUNK) or 1)
            # pyserial's read wants a byte count, and reconfigures the port for each time-out.
            if not select.select([self.descriptor], [], [], timeout)[0]:
                return b""
            if data := os.read(self.descriptor, _CHUNK):
                return data
            raise LinkDown("the port was unplugged or closed")

    def close(self) -> None:
        if isinstance(self._serial, serial.Serial):
            self._control(termios.TIOCNXCL)  # It would last while anyone has the device open.
        with suppress(OSError, termios.error):
            self._serial.close()

    def _require_rate(self, rate: int) -> None:
        """An adapter that cannot do a rate may take another, without a word."""
        wanted = getattr(termios, f"B{rate}", None)
        if wanted and isinstance(self._serial, serial.Serial):
            with _as_link_down:
                taken = termios.tcgetattr(self._serial.fileno())[5]
            # A driver that only comes near a rate reports it as a number, which is good enough.
            if taken not in (wanted, _ANY_OTHER_RATE):
                raise LinkDown(f"the port cannot do {rate} baud")

    def _control(self, request: int) -> None:
        with suppress(OSError):
            fcntl.ioctl(self._serial.fileno(), request)


class _FailuresAsLinkDown:
    """Not a generator: this runs several times for each frame."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, (OSError, termios.error, ValueError)):
            raise LinkDown(f"the port failed: {error}") from error


_as_link_down = _FailuresAsLinkDown()


def _explain(name: str, error: Exception) -> BridgeError:
    if is_for_the_network(name):
        cause = error.__context__ or error
        return NotThereYet(f"Cannot reach {name}: {cause}. Check the server at that address.")
    match number := _error_number(error):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return NotThereYet(
                f"Port {name} does not exist. Plug the adapter in, or see /dev/serial/by-id."
            )
        case errno.EACCES | errno.EPERM:
            return denied(name)
        case errno.EAGAIN | errno.EBUSY:
            return in_use(f"Port {name}")
        case int() if number not in _NEVER_A_PORT:
            # A USB adapter that is pulled fails with EIO, EPIPE, EPROTO and more, by its driver.
            return NotThereYet(
                f"Port {name} does not open: {os.strerror(number)}. "
                "Check the adapter, or see `ifdbridge probe`."
            )
    return BridgeError(f"{name} is not a serial port. Give one such as /dev/ttyUSB0.")


def _error_number(error: BaseException | None) -> int | None:
    """The errno behind an error. termios has it as an argument, and pyserial may wrap that."""
    while error is not None:
        if error.args and isinstance(number := error.args[0], int):
            return number
        error = error.__context__
    return None


def denied(name: str) -> BridgeError:
    return BridgeError(f"Permission denied for {name}. {access_advice(name)}")


def in_use(what: str) -> BridgeError:
    advice = "`ifdbridge doctor` says which."
    return BridgeError(f"{what} is in use by another bridge or program. {advice}")


def access_advice(name: str) -> str:
    """What the user can do to get access to this device."""
    with suppress(OSError, KeyError):
        status = Path(name).stat()
        if status.st_gid != 0 and status.st_mode & stat.S_IWGRP:
            group = getgrgid(status.st_gid).gr_name
            return f"Run `sudo usermod -aG {group} $USER` and log in again."
    group = usual_group(name)
    return f"Give your user read and write access to it, usually through the group {group}."


def usual_group(device: str) -> str:
    """The group that such a device usually belongs to."""
    node = Path(device).name
    return next((each for each in ("i2c", "spi", "gpio") if node.startswith(each)), "dialout")
