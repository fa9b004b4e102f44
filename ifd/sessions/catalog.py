"""Which session serves which card, and what it needs of the module."""

from typing import Any

from atr.card import CLASSIC_KINDS, Card, Family, Kind
from ifd import module as abilities
from ifd.sessions.classic import ClassicSession
from ifd.sessions.felica import FelicaSession
from ifd.sessions.iso_dep import IsoDepSession
from ifd.sessions.maybe_classic import DualSession, Sak00Session
from ifd.sessions.maybe_smart import MaybeSmartSession
from ifd.sessions.session import Session
from ifd.sessions.sr import SrSession
from ifd.sessions.topaz import TopazSession
from ifd.sessions.vicinity import VicinitySession

_SESSIONS: dict[Kind, tuple[type, type[Session[Any]]]] = {
    **dict.fromkeys(CLASSIC_KINDS, (abilities.ClassicModule, ClassicSession)),
    Kind.TYPE_2: (abilities.Type2Module, Sak00Session),
    Kind.ISO_DEP_A: (abilities.IsoDepModule, DualSession),
    Kind.ISO_DEP_B: (abilities.IsoDepModule, IsoDepSession),
    Kind.FELICA: (abilities.FelicaModule, FelicaSession),
    Kind.ISO15693: (abilities.VicinityModule, VicinitySession),
    Kind.SR: (abilities.SrModule, SrSession),
    Kind.TOPAZ: (abilities.TopazModule, TopazSession),
}


def session_type(card: Card, module: abilities.Module) -> type[Session[Any]]:
    if card.kind in CLASSIC_KINDS and isinstance(module, abilities.LateRatsModule):
        return MaybeSmartSession
    if card.kind in _SESSIONS and isinstance(module, _SESSIONS[card.kind][0]):
        return _SESSIONS[card.kind][1]
    if card.family is Family.A and isinstance(module, abilities.ClassicModule):
        return ClassicSession  # Whatever its SAK says, the card decides.
    return Session


def served_kinds(module: abilities.Module) -> list[Kind]:
    """The kinds of card on which this module can do more than read the UID."""
    return [
        kind
        for kind, (ability, _) in _SESSIONS.items()
        if isinstance(module, ability) and kind.family in module.families
    ]
