"""This file tracks the answers that simulated cards have yet to finish.

A card's answer is computed at once. Until it is due, the card can still lose power and fail.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.sim.cards.card import Card


@dataclass
class Pending:
    """A pending answer is one that a simulated card completes at the time `due`, if it
    keeps power.
    """

    card: Card
    due: float
    #: When the card lost its power, if that was before `due`.
    cut: float | None = None


def any_whole(answers: list[Pending]) -> bool:
    """Return whether at least one of the answering cards has kept its power during its answer."""
    return any(answer.cut is None for answer in answers)


@dataclass(kw_only=True)
class Wait(Pending):
    """A wait is a pending card answer for which a module's firmware blocks, from the
    time `start`.
    """

    start: float
    #: The seconds for which the module's command had already waited before `start`.
    earlier: float
    #: Maps the seconds after which the card falls silent to the seconds after which the firmware
    #: gives up. Both count from `start`.
    gives_up_after: Callable[[float], float]

    def given_up(self, silent_from: float) -> float:
        """Return the time at which the firmware times out on a card that is silent from
        `silent_from`.
        """
        return self.start + self.gives_up_after(max(0.0, silent_from - self.start))
