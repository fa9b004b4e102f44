"""What every card is to a module: something in the field that may answer a frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable
from random import Random, randbytes
from typing import Protocol

from bridge.sim.cards.bit_rates import SLOWEST, Rates

_RANDOM_UID = 0x08


class CardError(Exception):
    """A frame did not get the answer that the reader hoped for."""


class NoAnswer(CardError):
    """Nothing came back."""


class Nak(CardError):
    """The card said no."""


class Garbled(CardError):
    """An answer came, with a parity error; or, where frames have no parity, a wrong CRC."""


class WriteObserver(Protocol):
    """A write observer is told which bytes of a simulated card's memory each command writes."""

    def note_write(self, writes_before: int, offsets: Iterable[int]) -> None:
        """Record that the card, after `writes_before` writes, now writes the bytes at `offsets`."""


class Card(ABC):
    """A simulated card: its UID, its memory, and its answers to frames."""

    #: The air interface. A card does not hear the frames of another.
    family: str
    #: After each power-up the card is deaf until this many seconds after it was first polled.
    startup_time = 0.0
    #: How many leading bytes of its UID outlast the field. None is all, but for a UID 08 XX XX XX.
    steady_bytes: int | None = None
    #: Those at which it hears and answers now. None is any.
    rates: Rates | None = SLOWEST
    #: Seconds from a command that writes to its answer.
    write_time = 0.0041
    #: Seconds that a smart card or SAM takes for each APDU.
    slowness = 0.0
    #: A field puts its own here, so that a seeded run repeats.
    random = Random()
    #: The source of challenges, which a test may replace.
    random_bytes: Callable[[int], bytes] = randbytes
    #: Set if the card came from a file.
    origin: WriteObserver | None = None

    def __init__(self, uid: bytes, memory: bytes) -> None:
        self.uid = uid
        self.memory = bytearray(memory)
        self.writes = 0
        #: Seconds of work that no module has waited for yet.
        self.time_owed = 0.0

    @abstractmethod
    def transceive(self, frame: bytes) -> bytes:
        """The answer to a frame, both without CRC. An ACK is empty. Raises CardError."""

    @abstractmethod
    def reset(self) -> None:
        """Forget all that needs power."""

    def lose_field(self) -> None:
        self.reset()
        usual = 1 if len(self.uid) == 4 and self.uid[0] == _RANDOM_UID else len(self.uid)
        steady = usual if self.steady_bytes is None else self.steady_bytes
        if size := len(self.uid) - steady:
            # A step that is never zero, so that the UID is sure to differ.
            number = int.from_bytes(self.uid[steady:]) + self.random.randrange(1, 256**size)
            self.uid = self.uid[:steady] + (number % 256**size).to_bytes(size)

    def take_time_owed(self) -> float:
        seconds, self.time_owed = self.time_owed, 0.0
        return seconds

    def commit(self, offset: int, data: bytes, kept: Container[int] = ()) -> None:
        """The only way by which a command changes `memory`.

        `kept` are the places in `data` that the command could not change.
        """
        if self.origin:
            written = (offset + place for place in range(len(data)) if place not in kept)
            self.origin.note_write(self.writes, written)
        self.memory[offset : offset + len(data)] = data
        self.writes += 1
