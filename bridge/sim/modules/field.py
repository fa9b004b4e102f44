"""A module's antenna, and the card that lies on it."""

from enum import StrEnum

from bridge.sim.cards.card import Card, NoAnswer


class Pull(StrEnum):
    """When a card is snatched away, around the moment at which it commits a write."""

    BEFORE = "before"
    AFTER = "after"


class Field:
    def __init__(self) -> None:
        self.on = False
        self.family = "a"
        self.card: Card | None = None
        self.last_card: Card | None = None
        #: Of all the cards that have been here.
        self.writes = 0
        #: What happens at the next write.
        self.pull: Pull | None = None

    def switch(self, on: bool) -> None:
        if self.on and not on and self.card:
            self.card.lose_field()
        self.on = on

    def place(self, card: Card) -> None:
        self.remove()
        card.reset()
        self.card = self.last_card = card

    def remove(self) -> None:
        if self.on and self.card:
            self.card.lose_field()
        self.card = None

    def transceive(self, family: str, frame: bytes) -> bytes:
        """Send a frame, which gets through only if module and card are both of its family."""
        if not (self.on and self.card and self.card.family == self.family == family):
            raise NoAnswer
        card, writes = self.card, self.card.writes
        memory = bytes(card.memory) if self.pull else b""
        try:
            return card.transceive(frame)
        finally:
            if card.writes != writes:
                self.writes += 1
                if self.pull is Pull.BEFORE:
                    card.memory[:], card.writes = memory, writes
                if self.pull:
                    self.pull = None
                    self.remove()
                    raise NoAnswer
