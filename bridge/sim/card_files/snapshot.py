"""This file makes a dump of a simulated card's current state, for saving."""

from dataclasses import replace

from bridge.sim.card_files.dump import Dump, Kind
from bridge.sim.card_files.origin import origin_of
from bridge.sim.cards.card import Card
from bridge.sim.cards.classic import Classic
from bridge.sim.cards.iso15693 import Slix
from bridge.sim.cards.magic import MagicClassic
from bridge.sim.cards.ntag import Ntag
from bridge.sim.cards.sr512 import Sr512
from bridge.sim.cards.type_a import TypeACard
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.cards.ultralight_c import UltralightC

# Only these exact classes can be saved: other subclasses have state that no format holds.
_KINDS: dict[type[Card], Kind] = {
    **dict.fromkeys((Classic, MagicClassic), Kind.CLASSIC),
    **dict.fromkeys((Ultralight, UltralightC, Ntag), Kind.TYPE_2),
    Slix: Kind.ISO15693,
    Sr512: Kind.ST25TB,
}


def dump_of(card: Card) -> Dump:
    """Return a dump of a simulated card's current state. Raise ValueError if no format holds it.

    Bytes that the card's file lacked stay unknown, unless a command has written them since.
    """
    if isinstance(card, Slix) and type(card) is not Slix:
        raise ValueError(
            "of the ISO 15693 tags only the kind iso15693 can be saved:"
            " a file would lose this one's own commands and settings"
        )
    if type(card) not in _KINDS:
        raise ValueError(
            "only a Classic, an Ultralight, an NTAG21x, an ISO 15693 tag or an ST25TB can be saved"
        )
    origin = origin_of(card)
    read = origin.dump if origin else _as_made(card)
    gaps = origin.unknown_after(card.writes) if origin else frozenset()
    dump = replace(
        read,
        cells=tuple(None if n in gaps else byte for n, byte in enumerate(card.memory)),
        placeholders=bytes(card.memory),
        uid=card.uid,
        invented=() if read.uid else ("UID",),
    )
    if isinstance(card, Classic):
        lacks = [name for name, value in (("ATQA", read.atqa), ("SAK", read.sak)) if value is None]
        atqa, sak = read.atqa or card.atqa, read.sak or card.sak
        return replace(dump, atqa=atqa, sak=sak, invented=(*dump.invented, *lacks))
    if isinstance(card, Ntag):
        counters = read.counters[:8] + card.counter.to_bytes(3, "little") + read.counters[11:]
        return replace(dump, counters=counters, failed_logins=card.failed_logins)
    if isinstance(card, Slix):
        locked = frozenset(block for block in card.locked if isinstance(block, int))
        return replace(
            dump,
            dsfid=card.dsfid if card.dsfid or read.dsfid is not None else None,
            afi=card.afi if card.afi or read.afi is not None else None,
            locked_blocks=locked or read.locked_blocks,
            dsfid_locked="dsfid" in card.locked,
            afi_locked="afi" in card.locked,
        )
    return dump


def _as_made(card: Card) -> Dump:
    """Return a dump of the identity and settings of a simulated card not loaded from a file.

    The dump has none of the card's memory.
    """
    dump = Dump(_KINDS[type(card)], (), uid=card.uid)
    if isinstance(card, TypeACard):
        dump = replace(dump, atqa=card.atqa, sak=card.sak)
    if isinstance(card, Ntag):
        return replace(dump, version=card.version, signature=card.signature)
    if isinstance(card, Slix):
        dump = replace(dump, block_size=card.block_size, ic_reference=card.ic_reference)
        return replace(dump, dsfid=card.dsfid, afi=card.afi, locked_blocks=frozenset())
    return dump
