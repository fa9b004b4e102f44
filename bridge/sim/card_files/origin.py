"""What a loaded card remembers of its file, so that no stand-in is saved as if it were read."""

from collections.abc import Iterable

from bridge.sim.card_files.dump import Dump


class Origin:
    def __init__(self, dump: Dump) -> None:
        """`dump` has the card's size, with None for each byte that holds a stand-in."""
        self.dump = dump
        # By the card's count of writes, which goes back when a write is torn.
        self._unknown = {0: frozenset(dump.gaps)}

    def unknown_after(self, writes: int) -> frozenset[int]:
        return self._unknown[writes]

    def note_write(self, writes_before: int, offsets: Iterable[int]) -> None:
        before = self._unknown[writes_before]
        self._unknown = {writes_before: before, writes_before + 1: before.difference(offsets)}
