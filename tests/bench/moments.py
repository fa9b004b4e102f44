"""When a card comes or goes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Window:
    """Seconds after the last event."""

    start: float
    length: float

    def moments(self, count, dice):
        """One in each equal slice, shuffled, so that no phase of a polling cycle is favoured."""
        slices = dice.sample(range(count), count)
        return [self.start + self.length * (each + dice.random()) / count for each in slices]


# Past any pause after the removal, and as long as the longest wait for a card.
BEFORE_A_TAP = Window(0.5, 2.0)
# A card's presence is checked several times a second, so this can be shorter.
BEFORE_A_REMOVAL = Window(1.0, 1.0)
