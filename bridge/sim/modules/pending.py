"""This file tracks the answers that simulated cards have yet to finish.

A card's answer is computed at once. Until it is due, the card can still lose power and fail.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.sim.cards.card import Card


@dataclass
class Pending:
    """This tracks a simulated card's answer, which ends at the time `due` unless power is lost."""

    card: Card
    due: float
    #: When the card lost its power, if that was before `due`.
    cut: float | None = None


def any_whole(answers: list[Pending]) -> bool:
    """Return whether at least one of the answering cards has kept its power during its answer."""
    return any(answer.cut is None for answer in answers)


@dataclass(kw_only=True)
class Wait(Pending):
    """This tracks a card's answer for which a simulated reader waits from the time `start` on."""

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
