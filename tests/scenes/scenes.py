"""Which cards lie in the field, and which operations and disturbances go with that."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto

from tests.scenes.disturbances import FAULTS_OF_THE_HOST, FAULTS_ON_THE_AIR
from tests.scenes.kinds import KINDS
from tests.scenes.operations import OPERATIONS


class Arrival(Enum):
    """When the second card comes."""

    WITH_THE_FIRST = auto()
    AFTER_THE_TAP = auto()
    BY_A_DISTURBANCE = auto()


@dataclass(frozen=True)
class Scene:
    operations: Iterable[str]
    disturbances: Iterable[str]
    kinds: Iterable[str] = tuple(KINDS)
    second: Callable[[str, str], str | None] = lambda kind, wire: None
    """The kind of the second card, from that of the first and from the wire."""
    arrival: Arrival = Arrival.BY_A_DISTURBANCE


def _alike(kind, wire):
    return kind


def _unlike(kind, wire):
    """A card of another family, if the module reads one; or else another kind of type A."""
    if KINDS[kind].family != "a":
        return "smart"
    if wire in KINDS["typeb"].wires and kind != "phone":
        return "typeb"
    return "classic" if KINDS[kind].is_smart else "smart"


_IN_COMPANY = [kind for kind in KINDS if kind not in ("magic-ultralight", "ultralight-c")]
REMOVALS = ("remove-unused", "remove-in-use")
_RESETS = ("reset", "power-cycle", "second-power-cycle")
_STAYS = ("check-unused", "check-in-use", "wrong-login", "write", *_RESETS)
_WITH_TWO_CARDS = (*FAULTS_ON_THE_AIR, "reply-lost", "leaves", "other-leaves")

SCENES = {
    "alone": Scene(OPERATIONS, (*FAULTS_ON_THE_AIR, *FAULTS_OF_THE_HOST, "leaves")),
    "wallet": Scene(
        ("tap", *_STAYS, "remove-in-use"),
        _WITH_TWO_CARDS,
        _IN_COMPANY,
        _alike,
        Arrival.WITH_THE_FIRST,
    ),
    "mixed": Scene(
        ("check-in-use", "reset", "power-cycle", "remove-unused"),
        _WITH_TWO_CARDS,
        _IN_COMPANY,
        _unlike,
        Arrival.AFTER_THE_TAP,
    ),
    "joined": Scene(("tap", *_STAYS), ["other-arrives"], _IN_COMPANY, _alike),
    "swap": Scene(("tap", *_STAYS, "direct"), ["swapped", "followed"], _IN_COMPANY, _alike),
    "queue": Scene(REMOVALS, ["other-arrives"], _IN_COMPANY, _alike),
    "mixed-queue": Scene(REMOVALS, ["other-arrives"], _IN_COMPANY, _unlike),
}
