"""What every card is to a module: something in the field that may answer a frame."""

from abc import ABC, abstractmethod


class CardError(Exception):
    """A frame did not get the answer that the reader hoped for."""


class NoAnswer(CardError):
    """Nothing came back."""


class Nak(CardError):
    """The card said no."""


class Card(ABC):
    #: The air interface. A card does not hear the frames of another.
    family: str

    def __init__(self, uid: bytes, memory: bytes) -> None:
        self.uid = uid
        self.memory = bytearray(memory)
        self.writes = 0

    @abstractmethod
    def transceive(self, frame: bytes) -> bytes:
        """The answer to a frame, both without CRC. An ACK is empty. Raises CardError."""

    @abstractmethod
    def reset(self) -> None:
        """Forget all that needs power."""

    def lose_field(self) -> None:
        self.reset()

    def commit(self, offset: int, data: bytes) -> None:
        """The only way by which a command changes `memory`."""
        self.memory[offset : offset + len(data)] = data
        self.writes += 1
