"""A small PC/SC client over pyscard, for programs that start a pcscd and must wait for it."""

import os
import time
from pathlib import Path
from typing import Self

from smartcard import scard

from bridge.errors import BridgeError
from bridge.pcsc.daemon import SOCKET_VARIABLE

_WORKING = scard.SCARD_STATE_PRESENT | scard.SCARD_STATE_EMPTY
_REST = 0.01


class PcscError(BridgeError):
    """A PC/SC call has failed with `code`."""

    def __init__(self, code: int) -> None:
        super().__init__(f"PC/SC failed: {scard.SCardGetErrorMessage(code)}")
        self.code = code


def check(code: int) -> None:
    """Raise PcscError unless a PC/SC call's result is success."""
    if code != scard.SCARD_S_SUCCESS:
        raise PcscError(code)


class Client:
    """A PC/SC context. Its calls raise PcscError. libpcsclite allows one socket path a process."""

    def __init__(self, socket_path: Path | None = None) -> None:
        if socket_path:
            os.environ[SOCKET_VARIABLE] = str(socket_path)
        code, self.context = scard.SCardEstablishContext(scard.SCARD_SCOPE_USER)
        check(code)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        scard.SCardReleaseContext(self.context)

    def readers(self) -> list[str]:
        code, names = scard.SCardListReaders(self.context, [])
        check(code)
        return list(names)

    def wait_for(self, reader: str, *, present: bool = True, timeout: float = 5.0) -> bytes:
        """Wait until the reader has a card, or has none. Returns the ATR."""
        wanted = scard.SCARD_STATE_PRESENT if present else scard.SCARD_STATE_EMPTY
        return self._await_state(reader, wanted, timeout)

    def wait_until_working(self, reader: str, timeout: float = 5.0) -> None:
        """Wait until the reader's driver works: pcscd also lists one that did not load."""
        self._await_state(reader, _WORKING, timeout)

    def _await_state(self, reader: str, wanted: int, timeout: float) -> bytes:
        state, deadline = scard.SCARD_STATE_UNAWARE, time.monotonic() + timeout
        while True:
            left = max(0, round(1000 * (deadline - time.monotonic())))
            code, changes = scard.SCardGetStatusChange(self.context, left, [(reader, state)])
            check(code)
            _, state, atr = changes[0]
            if state & wanted:
                return bytes(atr)
            if state & scard.SCARD_STATE_UNKNOWN:
                raise PcscError(scard.SCARD_E_UNKNOWN_READER)
            broken = not state & _WORKING
            if not left:
                raise PcscError(
                    scard.SCARD_E_READER_UNAVAILABLE if broken else scard.SCARD_E_TIMEOUT
                )
            if broken:
                time.sleep(_REST)  # Of a broken reader, libpcsclite reports a change at once.

    def connect(self, reader: str) -> "Handle":
        code, handle, protocol = scard.SCardConnect(
            self.context, reader, scard.SCARD_SHARE_SHARED, scard.SCARD_PROTOCOL_ANY
        )
        check(code)
        return Handle(handle, protocol)


class Handle:
    def __init__(self, handle: int, protocol: int) -> None:
        self.handle = handle
        self.protocol = protocol

    def transmit(self, apdu: bytes) -> bytes:
        code, response = scard.SCardTransmit(self.handle, self.protocol, list(apdu))
        check(code)
        return bytes(response)
