"""This small PC/SC client, over pyscard, is for programs that start a pcscd and wait for it."""

import os
import time
from pathlib import Path
from typing import Self

from smartcard import scard

from bridge.errors import BridgeError
from bridge.pcsc.daemon import SOCKET_VARIABLE

_WORKING = scard.SCARD_STATE_PRESENT | scard.SCARD_STATE_EMPTY
_RETRY_PAUSE = 0.01


class PcscError(BridgeError):
    """A PC/SC call has failed, and `code` holds its SCARD error code."""

    def __init__(self, code: int) -> None:
        super().__init__(f"PC/SC failed: {scard.SCardGetErrorMessage(code)}")
        self.code = code


def check(code: int) -> None:
    """Raise PcscError unless a PC/SC call's result is success."""
    if code != scard.SCARD_S_SUCCESS:
        raise PcscError(code)


class Client:
    """This client holds a PC/SC context with pcscd. A call that fails raises PcscError.

    libpcsclite allows only one socket path in each process.
    """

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
        """Wait until a PC/SC reader has a card, or has none, and return the ATR.

        Raises PcscError after `timeout` seconds.
        """
        wanted = scard.SCARD_STATE_PRESENT if present else scard.SCARD_STATE_EMPTY
        return self._await_state(reader, wanted, timeout)

    def wait_until_working(self, reader: str, timeout: float = 5.0) -> None:
        """Wait up to `timeout` seconds until a PC/SC reader's driver works, or raise PcscError.

        Being listed is not enough: pcscd also lists a reader whose driver did not load.
        """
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
                time.sleep(_RETRY_PAUSE)  # libpcsclite returns at once for a broken reader.

    def connect(self, reader: str) -> "Handle":
        """Open a shared PC/SC connection to the card in the named reader."""
        code, handle, protocol = scard.SCardConnect(
            self.context, reader, scard.SCARD_SHARE_SHARED, scard.SCARD_PROTOCOL_ANY
        )
        check(code)
        return Handle(handle, protocol)


class Handle:
    """This object is an open PC/SC connection to a card, over which APDUs are sent."""

    def __init__(self, handle: int, protocol: int) -> None:
        self.handle = handle
        self.protocol = protocol

    def transmit(self, apdu: bytes) -> bytes:
        code, response = scard.SCardTransmit(self.handle, self.protocol, list(apdu))
        check(code)
        return bytes(response)
