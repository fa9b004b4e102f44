"""This file has what all simulated cards that take APDUs share, whatever carries the APDUs."""

from abc import abstractmethod
from collections import deque

from bridge.sim.cards.card import Card

_HISTORY = 10_000


class Processor(Card):
    """This base class of simulated smart cards runs APDUs and keeps a log of the latest APDUs."""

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
        """Run a command APDU on the simulated card, and return the response APDU."""

    @abstractmethod
    def _end_session(self) -> None:
        """Return the simulated card's application to the state that it has at power-up."""
