"""Which session serves which card, and what it needs of the module."""

from collections.abc import Callable

from atr.card import CLASSIC_KINDS, Card, Family, Kind
from ifd.module import Module
from ifd.sessions.classic import ClassicSession
from ifd.sessions.felica import FelicaSession
from ifd.sessions.iso_dep import IsoDepSession
from ifd.sessions.maybe_classic import DualSession, Sak00Session
from ifd.sessions.maybe_smart import MaybeSmartSession
from ifd.sessions.session import Session
from ifd.sessions.sr import SrSession
from ifd.sessions.topaz import TopazSession
from ifd.sessions.vicinity import VicinitySession

_SESSIONS: dict[Kind, tuple[Callable[[Module], object], type[Session]]] = {
    **dict.fromkeys(CLASSIC_KINDS, (lambda module: module.classic, ClassicSession)),
    Kind.TYPE_2: (lambda module: module.type2, Sak00Session),
    Kind.ISO_DEP_A: (lambda module: module.iso_dep, DualSession),
    Kind.ISO_DEP_B: (lambda module: module.iso_dep, IsoDepSession),
    Kind.FELICA: (lambda module: module.felica, FelicaSession),
    Kind.ISO15693: (lambda module: module.vicinity, VicinitySession),
    Kind.SR: (lambda module: module.sr, SrSession),
    Kind.TOPAZ: (lambda module: module.topaz, TopazSession),
}


def session_type(card: Card, module: Module) -> type[Session]:
    if card.kind in CLASSIC_KINDS and module.late_rats:
        return MaybeSmartSession
    if card.kind in _SESSIONS and _SESSIONS[card.kind][0](module):
        return _SESSIONS[card.kind][1]
    if card.family is Family.A and module.classic:
        return ClassicSession  # Whatever its SAK says, the card decides.
    return Session


def served_kinds(module: Module) -> list[Kind]:
    """The kinds of card on which this module can do more than read the UID."""
    return [
        kind
        for kind, (part_of, _) in _SESSIONS.items()
        if part_of(module) and kind.family in module.families
    ]
