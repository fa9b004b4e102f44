"""A loaded card's record of its file, which keeps placeholder bytes from being saved as read."""

from collections.abc import Iterable

from bridge.sim.card_files.dump import Dump
from bridge.sim.cards.card import Card


class Origin:
    """An origin holds the dump that a card was loaded from, and tracks its unknown bytes.

    A byte that the file lacked holds a placeholder, and stays unknown until a command writes it.
    """

    def __init__(self, dump: Dump) -> None:
        """Start from a dump of the card's full size, which has None for each placeholder byte."""
        self.dump = dump
        # The key is the card's count of writes, because that goes back when a write is torn.
        self._unknown = {0: frozenset(dump.gaps)}

    def unknown_after(self, writes: int) -> frozenset[int]:
        """Return the offsets of the card's bytes that are still unknown after `writes` writes.

        Only the states before and after the latest write are kept.
        """
        return self._unknown[writes]

    def note_write(self, writes_before: int, offsets: Iterable[int]) -> None:
        """Record that a write to the card has made the bytes at `offsets` known."""
        before = self._unknown[writes_before]
        self._unknown = {writes_before: before, writes_before + 1: before.difference(offsets)}


def origin_of(card: Card) -> Origin | None:
    """Return the record of the file that a card was loaded from, or None for any other card."""
    return card.origin if isinstance(card.origin, Origin) else None
