"""This file gives the range of each duration that the simulator can only guess."""

from enum import StrEnum

_LONGEST_FACTOR = 10
# The most seconds that a module may need between two commands, where no document gives a time.
_LONGEST_GAP = 0.01


class Pace(StrEnum):
    """A pace says how long a simulated reader module takes wherever no document gives a time.

    A driver must work at both ends of that range, because a real module may lie anywhere in it.
    """

    SHORTEST = "shortest"
    USUAL = "usual"
    LONGEST = "longest"

    def of_guess(self, seconds: float) -> float:
        """Return the seconds that a step takes at this pace: none, the guess, or ten times that."""
        if self is Pace.SHORTEST:
            return 0.0
        return seconds * _LONGEST_FACTOR if self is Pace.LONGEST else seconds

    def of_gap(self) -> float:
        """Return the seconds that a module needs between two commands, where none are documented.

        That is 10 ms at the longest pace, and nothing at the others.
        """
        return _LONGEST_GAP if self is Pace.LONGEST else 0.0
