"""A module's antenna, and the card that lies on it."""

from bridge.sim.cards.card import Card, NoAnswer


class Field:
    def __init__(self) -> None:
        self.on = False
        self.family = "a"
        self.card: Card | None = None

    def switch(self, on: bool) -> None:
        if self.on and not on and self.card:
            self.card.lose_field()
        self.on = on

    def place(self, card: Card) -> None:
        self.remove()
        card.reset()
        self.card = card

    def remove(self) -> None:
        if self.on and self.card:
            self.card.lose_field()
        self.card = None

    def transceive(self, family: str, frame: bytes) -> bytes:
        """Send a frame, which gets through only if module and card are both of its family."""
        if not (self.on and self.card and self.card.family == self.family == family):
            raise NoAnswer
        return self.card.transceive(frame)
