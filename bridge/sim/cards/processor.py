"""What cards that take APDUs have in common, whatever carries them."""

from abc import abstractmethod
from collections import deque

from bridge.sim.cards.card import Card

_HISTORY = 10_000


class Processor(Card):
    def __init__(self, uid: bytes, memory: bytes) -> None:
        super().__init__(uid, memory)
        self.apdus: deque[bytes] = deque(maxlen=_HISTORY)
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
