"""The second slot, with a contact SAM in it. Nothing that happens on the antenna touches it."""

import math
from functools import partial

from ifd.effort import retry
from ifd.errors import ExchangeInDoubt, Refused
from ifd.module import Clock, SamPart
from ifd.outcome import Change

SEARCH_INTERVAL = 3.0


class SamSession:
    """A SAM cannot be watched without resetting it, so it is gone once it fails to answer."""

    def __init__(self, module: SamPart, atr: bytes) -> None:
        self.atr = atr
        self.gone = False
        self.timeout: float | None = None
        """Seconds for an APDU, if a program has set that through this slot since the last reset."""
        self._module = module
        self._used = False

    def end(self) -> None:
        self.gone = True

    def reset(self) -> None:
        self.timeout = None
        if self._used and not self.gone:
            self.gone = retry(self._module.reset_sam) != self.atr
            self._used = False

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        self._used = True
        with Change(ExchangeInDoubt) as change:
            try:
                reply = change.send(
                    partial(self._module.exchange_sam, apdu, self.timeout or timeout)
                )
                if len(reply) < 2:
                    raise Refused("a reply without a status word")
            except Refused:
                self.end()
                raise
        return reply


class SamSlot:
    def __init__(self, module: SamPart, clock: Clock) -> None:
        self._module = module
        self._clock = clock
        self._session: SamSession | None = None
        self._next_search = clock.now()

    @property
    def session(self) -> SamSession | None:
        return None if self._session is None or self._session.gone else self._session

    @property
    def due(self) -> float:
        return math.inf if self.session else self._next_search

    def tick(self) -> None:
        if atr := retry(self._module.reset_sam):
            self._session = SamSession(self._module, atr)
        self._next_search = self._clock.now() + SEARCH_INTERVAL
