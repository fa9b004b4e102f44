"""The states of one card's stay on the antenna.

                  command
        ACTIVE  ----------->  IN_USE
         |  ^                  |  ^
 refusal |  | woken    refusal |  | woken, and given its state back
         v  |                  v  |
         IDLE               INTERRUPTED

ACTIVE is selected and has had no command, so it can be reactivated at no cost. IN_USE may
hold what an application has built up, such as an authentication. A reset takes IN_USE and
INTERRUPTED to IDLE, and a loss of power takes every state there.

A card that cannot be woken is GONE. That is final, so nothing meant for it can reach the next.
"""

from enum import Enum, auto


class State(Enum):
    """A card's state on the antenna: selected or not, used by an application or not, or gone."""

    ACTIVE = auto()
    IN_USE = auto()
    IDLE = auto()
    INTERRUPTED = auto()
    GONE = auto()

    @property
    def is_selected(self) -> bool:
        """Whether the card is active, so that it takes a command without being reactivated."""
        return self in (State.ACTIVE, State.IN_USE)

    @property
    def is_used(self) -> bool:
        """Whether the card may hold a state that an application has built up, such as a login."""
        return self in (State.IN_USE, State.INTERRUPTED)

    def after(self, event: "Event") -> "State":
        """Return the state that a card in this state has after an event."""
        return _MOVES[event].get(self, self)


class Event(Enum):
    """The things that happen to a card on the antenna and change its state."""

    COMMAND = auto()
    REFUSAL = auto()
    """The card has refused a command, or must be taken to be idle for any other reason."""
    WOKEN = auto()
    RESET = auto()
    POWER_LOSS = auto()
    REMOVAL = auto()


_MOVES: dict[Event, dict[State, State]] = {
    Event.COMMAND: {State.ACTIVE: State.IN_USE},
    Event.REFUSAL: {State.ACTIVE: State.IDLE, State.IN_USE: State.INTERRUPTED},
    Event.WOKEN: {State.IDLE: State.ACTIVE, State.INTERRUPTED: State.IN_USE},
    Event.RESET: {State.IN_USE: State.IDLE, State.INTERRUPTED: State.IDLE},
    Event.POWER_LOSS: {state: State.IDLE for state in State if state is not State.GONE},
    Event.REMOVAL: dict.fromkeys(State, State.GONE),
}
