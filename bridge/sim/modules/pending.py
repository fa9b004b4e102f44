"""A card's answer is worked out at once. Until it is due, the card can still fail to give it."""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.sim.cards.card import Card


@dataclass
class Pending:
    card: Card
    due: float
    #: When the card lost its power, if that was before `due`.
    cut: float | None = None


def any_whole(answers: list[Pending]) -> bool:
    return any(answer.cut is None for answer in answers)


@dataclass(kw_only=True)
class Wait(Pending):
    """A module's firmware waits for the answer, from `start` on."""

    start: float
    #: What its command had waited before that.
    earlier: float
    #: For a card that falls silent so many seconds after `start`: after how many it gives up.
    gives_up_after: Callable[[float], float]

    def given_up(self, silent_from: float) -> float:
        return self.start + self.gives_up_after(max(0.0, silent_from - self.start))
