"""This file tracks the answers that simulated cards have yet to finish.

A card's answer is computed at once. Until it is due, the card can still lose power and fail.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.sim.cards.card import Card


@dataclass
class Pending:
    """This object records whether a simulated card lost power before it finished sending an answer.

    `due` is the time, in seconds, at which the answer would be complete.
    """

    card: Card
    due: float
    #: When the card lost its power, if that was before `due`.
    cut: float | None = None


def any_whole(answers: list[Pending]) -> bool:
    """Return whether at least one simulated card kept its power until the end of its answer."""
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
        """Return the time at which a simulated reader gives up waiting for a card's answer.

        The card stopped answering at the time `silent_from`. Both times are in seconds.
        """
        return self.start + self.gives_up_after(max(0.0, silent_from - self.start))
