"""What cards that take APDUs have in common, whatever carries them."""

import random
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

from bridge.sim.cards.card import Card

_HISTORY = 10_000


class Processor(Card):
    def __init__(self, uid: bytes, memory: bytes) -> None:
        super().__init__(uid, memory)
        self.apdus: deque[bytes] = deque(maxlen=_HISTORY)
        #: The source of challenges, which a test may replace.
        self.random_bytes: Callable[[int], bytes] = random.randbytes
        self._end_session()

    def _process(self, apdu: bytes) -> bytes:
        self.apdus.append(apdu)
        self.time_owed += self.slowness
        return self._respond(apdu)

    @abstractmethod
    def _respond(self, apdu: bytes) -> bytes:
        """The response APDU."""

    @abstractmethod
    def _end_session(self) -> None:
        """Put the application's state as it is at power-up."""
