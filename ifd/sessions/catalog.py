"""Which protocol serves which kind of card, and which part of the module that protocol needs."""

from collections.abc import Callable

from atr.card import CLASSIC_KINDS, Card, Family, Kind
from ifd.module import Module
from ifd.sessions.classic import Classic
from ifd.sessions.felica import Felica
from ifd.sessions.iso_dep import IsoDep
from ifd.sessions.protocol import CardProtocol, Stay
from ifd.sessions.sr import Sr
from ifd.sessions.topaz import Topaz
from ifd.sessions.type2 import Type2
from ifd.sessions.vicinity import VicinityTag

_PROTOCOLS: dict[Kind, tuple[type[CardProtocol], Callable[[Module], object]]] = {
    **dict.fromkeys(CLASSIC_KINDS, (Classic, lambda module: module.classic)),
    Kind.TYPE_2: (Type2, lambda module: module.type2),
    Kind.ISO_DEP_A: (IsoDep, lambda module: module.iso_dep),
    Kind.ISO_DEP_B: (IsoDep, lambda module: module.iso_dep),
    Kind.FELICA: (Felica, lambda module: module.felica),
    Kind.ISO15693: (VicinityTag, lambda module: module.vicinity),
    Kind.SR: (Sr, lambda module: module.sr),
    Kind.TOPAZ: (Topaz, lambda module: module.topaz),
}


def protocol_for(stay: Stay, card: Card) -> CardProtocol:
    """Return the object that carries out commands on a newly found card, chosen by its type."""
    if card.kind in _PROTOCOLS:
        protocol, part_of = _PROTOCOLS[card.kind]
        if part_of(stay.module) is not None:
            return protocol(stay, card)
    if card.family is Family.A and stay.module.classic is not None:
        return Classic(stay, card)  # The card may take a key, whatever its SAK says.
    return CardProtocol(stay, card)


def served_kinds(module: Module) -> list[Kind]:
    """Return the kinds of card on which a module can do more than read the UID."""
    return [
        kind
        for kind, (_, part_of) in _PROTOCOLS.items()
        if part_of(module) is not None and kind.family in module.families
    ]
