"""The simulated cards and modules, by name."""

from collections.abc import Callable
from functools import partial

from bridge.sim.cards.card import Card
from bridge.sim.cards.classic import CLASSIC_1K, CLASSIC_4K, MINI, Classic
from bridge.sim.cards.ntag import NTAG213, NTAG215, NTAG216, Ntag
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.modules.enetpad import ENetPad
from bridge.sim.modules.m102 import M102
from bridge.sim.modules.module import SimModule
from bridge.sim.modules.yw204 import Yw204

# How to make each kind from a UID, and the UID that it has unless given another.
_CARDS: dict[str, tuple[Callable[[bytes], Card], str]] = {
    "classicmini": (partial(Classic, MINI), "5A 31 7C 19"),
    "classic1k": (partial(Classic, CLASSIC_1K), "42 0B C2 08"),
    "classic4k": (partial(Classic, CLASSIC_4K), "D6 4E 91 2B"),
    "ultralight": (Ultralight, "04 A1 5C 32 7B 19 80"),
    "ntag213": (partial(Ntag, NTAG213), "04 6E F0 BA E1 22 80"),
    "ntag215": (partial(Ntag, NTAG215), "04 37 D2 4A 6C 51 81"),
    "ntag216": (partial(Ntag, NTAG216), "04 C9 18 E2 95 4F 80"),
}
_MODULES: dict[str, Callable[..., SimModule]] = {"yw204": Yw204, "m102": M102, "enetpad": ENetPad}

CARD_KINDS = tuple(_CARDS)
MODULE_NAMES = tuple(_MODULES)


def make_card(kind: str, uid: bytes | None = None) -> Card:
    """A card as it leaves the factory."""
    if kind not in _CARDS:
        raise ValueError(f"unknown card kind {kind!r}: choose from {', '.join(CARD_KINDS)}")
    make, default_uid = _CARDS[kind]
    return make(bytes.fromhex(default_uid) if uid is None else bytes(uid))


def make_module(name: str, **variant: object) -> SimModule:
    """A module just powered up, with no card. Its class says which variants there are."""
    if name not in _MODULES:
        raise ValueError(f"unknown module {name!r}: choose from {', '.join(MODULE_NAMES)}")
    try:
        return _MODULES[name](**variant)
    except TypeError as error:
        raise ValueError(f"{name} has no such variant: {error}") from None
