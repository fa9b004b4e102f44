"""A loaded card's record of its file, which keeps placeholder bytes from being saved as read."""

from collections.abc import Iterable

from bridge.sim.card_files.dump import Dump
from bridge.sim.cards.card import Card


class Origin:
    """This class holds the dump that a simulated card was loaded from, and its unknown bytes.

    A byte that the dump lacks has a default value in the card. It counts as unknown until a command
    writes it.
    """

    def __init__(self, dump: Dump) -> None:
        """Start tracking a simulated card's unknown bytes from the dump that it was loaded from.

        The dump has the card's full size, with None for each byte that the card's file lacked.
        """
        self.dump = dump
        # The key is the card's count of writes, because that goes back when a write is torn.
        self._unknown = {0: frozenset(dump.gaps)}

    def unknown_after(self, writes: int) -> frozenset[int]:
        """Return the memory offsets of the bytes of a simulated card whose real values are unknown.

        Those are the bytes that the card's file lacked and that the card's first `writes` writes
        did not set. Results are kept only for the counts just before and after the latest write.
        """
        return self._unknown[writes]

    def note_write(self, writes_before: int, offsets: Iterable[int]) -> None:
        """Record that a write to a simulated card has made the bytes at `offsets` known.

        A byte is unknown if the card's file lacked it and no command has written it.
        """
        before = self._unknown[writes_before]
        self._unknown = {writes_before: before, writes_before + 1: before.difference(offsets)}


def origin_of(card: Card) -> Origin | None:
    """Return the object that holds the dump from which a simulated card was loaded.

    Return None if the card was not loaded from a file.
    """
    return card.origin if isinstance(card.origin, Origin) else None
