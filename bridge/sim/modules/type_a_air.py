"""This file carries the MFRC522's and PN5180's bit-level type A frames to the cards and back."""

from typing import NamedTuple

from bridge.sim.cards.card import Card, Garbled, NoAnswer
from bridge.sim.cards.picc import Frame, Picc, Response
from bridge.sim.cards.type_a import TypeACard
from bridge.sim.modules.field import Field


class Reception(NamedTuple):
    """A reception is what a reader chip's receiver picks up from the cards that answer
    one frame.
    """

    response: Response
    #: The first bit of `response.data` in which cards differed.
    collision: int | None
    cards: list[Card]
    garbled: bool = False


def bit_length(data: bytes, last_bits: int) -> int:
    """Count the data bits of a frame whose last byte has only `last_bits` bits (0 for all 8)."""
    unused = 8 - last_bits if last_bits else 0
    return 8 * len(data) - unused


class Air:
    """This channel carries a reader chip's raw ISO 14443 type A frames to the simulated cards."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._piccs: dict[Card, Picc] = {}
        #: Whether the reader's and the card's Crypto1 agree. It is a stream cipher, so they
        #: disagree after a frame that one side missed.
        self.in_step = True

    def exchange(self, frame: Frame, now: float | None) -> Reception | None:
        """Send a type A frame to the cards, and return their superimposed answers, or None for
        silence.

        `now` is the time in seconds at which the frame ends, or None if air time is not simulated.
        """
        heard = frame if self.in_step or not frame.ciphered else Frame(b"")
        responses: dict[Card, Response] = {}
        arrived = False

        def deliver(card: Card) -> bytes:
            nonlocal arrived
            arrived = True
            responses[card] = self._picc(card).hear(heard, now)
            return responses[card].data

        try:
            overlay = self._field.overlay((frame.command or frame.data) + frame.secret, deliver)
        except Garbled:
            self.in_step = False
            return Reception(next(iter(responses.values())), None, list(responses), garbled=True)
        except NoAnswer:
            if not arrived or responses or frame.secret:
                self.in_step = False
            return None
        longest = max(responses.values(), key=lambda response: response.bits)
        return Reception(longest._replace(data=overlay.data), overlay.collision, list(responses))

    def _picc(self, card: Card) -> Picc:
        if card not in self._piccs:
            if not isinstance(card, TypeACard):
                raise NoAnswer
            present = self._field.cards
            self._piccs = {each: picc for each, picc in self._piccs.items() if each in present}
            self._piccs[card] = Picc(card)
        return self._piccs[card]
