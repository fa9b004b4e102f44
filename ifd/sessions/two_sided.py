"""A card that may speak a second protocol besides the one under which it was announced."""

from ifd.sessions.session import CardSession, Session


class TwoSided(Session):
    _other: CardSession | None = None
    """The card in its second protocol, which is then watched. Meanwhile the first is idle."""

    @property
    def gone(self) -> bool:
        return super().gone or bool(self._other and self._other.gone)

    def end(self) -> None:
        super().end()
        if self._other:
            self._other.end()

    def reset(self) -> None:
        super().reset()
        if self._other:
            self._other.reset()

    def invalidate(self) -> None:
        super().invalidate()
        if self._other:
            self._other.invalidate()

    def next_watch(self, interval: float) -> float:
        return self._other.next_watch(interval) if self._other else super().next_watch(interval)

    def watch(self) -> None:
        if self._other:
            self._other.watch()
        else:
            super().watch()

    def _turn_back(self) -> None:
        """The next command wakes the card in its first protocol."""
        if self.gone:
            self.end()
        self._other = None
