"""What three fields in a row show of a card's UID.

`card` is from the first, `likes` are the like cards of the second, and `found` is from the last.
"""

from collections.abc import Collection

from atr.card import Card


def is_renewed(card: Card, likes: Collection[Card], found: Card) -> bool:
    """Whether `found` is the card, under its old UID or under one that no card had before."""
    if found.uid == card.uid:
        return True
    if not card.is_like(found) or any(found.uid == like.uid for like in likes):
        return False
    # Twice is no chance: a phone is about, and only one of these two is it.
    has_phone = sum(each.claims_random_uid for each in (card, *likes, found)) > 1
    return not has_phone or found.claims_random_uid == card.claims_random_uid


def steady_bytes(card: Card, likes: Collection[Card], found: Card) -> int | None:
    """The card's `steady_bytes`; None if it has still not shown them."""
    if found.uid == card.uid:
        # One that claims a random UID may only have outlasted a short gap in the field.
        return None if card.claims_random_uid else len(card.uid)
    return int(any(card.uid[0] == like.uid[0] == found.uid[0] for like in likes))
