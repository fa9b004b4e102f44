"""This file builds an ISO 15693 tag or an ST25TB from a dump. Neither has its UID in memory."""

import math
from dataclasses import replace

from bridge.sim.card_files.dump import PAGE, Dump, filled, sized
from bridge.sim.card_files.origin import Origin
from bridge.sim.cards.iso15693 import Slix
from bridge.sim.cards.sr512 import Sr512
from bridge.sim.catalog import make_card

#: The numbers of blocks that an ST25TB can have, without the system block that ends a dump.
ST25TB_BLOCKS = (16, 64, 128)
MOST_BLOCKS, LARGEST_BLOCK = 256, 32


def to_iso15693(dump: Dump) -> Slix:
    """Build a simulated ISO 15693 tag from a dump, and note what had to be assumed.

    Raise ValueError if no tag can have the dump's size or UID.
    """
    if not 0 < dump.unit <= LARGEST_BLOCK:
        raise ValueError(f"its blocks have {dump.unit} bytes, not 1 to {LARGEST_BLOCK}")
    blocks = math.ceil(len(dump.cells) / dump.unit)
    if blocks > MOST_BLOCKS:
        raise ValueError(f"it has {blocks} blocks, and an ISO 15693 tag at most {MOST_BLOCKS}")
    if not blocks:
        blocks = len(make_card("iso15693").memory) // PAGE
        dump = dump.noting(f"it has no memory, so {blocks} blocks are assumed")
    dump, uid = _with_uid(replace(dump, cells=sized(dump.cells, dump.unit * blocks)), "iso15693")
    card = Slix(uid, blocks, dump.unit)
    card.dsfid, card.afi = dump.dsfid or 0, dump.afi or 0
    if dump.ic_reference is not None:
        card.ic_reference = dump.ic_reference
    card.locked = {block for block in dump.locked_blocks or () if block < blocks}
    settings = {"dsfid": dump.dsfid_locked, "afi": dump.afi_locked}
    card.locked |= {name for name, is_locked in settings.items() if is_locked}
    placeholders = {
        "DSFID 00": dump.dsfid,
        "AFI 00": dump.afi,
        f"IC reference {card.ic_reference:02X}": dump.ic_reference,
        "no block locked": dump.locked_blocks,
    }
    if assumed := ", ".join(what for what, read in placeholders.items() if read is None):
        dump = dump.noting(f"where it says nothing, this is assumed: {assumed}")
    _fill(card, dump, "00")
    return card


def to_st25tb(dump: Dump) -> Sr512:
    """Build a simulated ST25TB tag from a dump. Raise ValueError if no ST25TB has its size."""
    blocks = len(dump.cells) // PAGE - 1
    if blocks not in ST25TB_BLOCKS:
        sizes = ", ".join(map(str, ST25TB_BLOCKS))
        raise ValueError(f"it has {blocks + 1} blocks, and an ST25TB one more than {sizes}")
    dump, uid = _with_uid(dump, "sr512")
    card = Sr512(uid, blocks)
    _fill(card, dump, "on a new tag")
    return card


def _with_uid(dump: Dump, kind: str) -> tuple[Dump, bytes]:
    """Choose the UID of a simulated tag of type `kind`, given a memory dump from a card file.

    Return the dump and the UID. A missing UID gets the simulator's default, and one that is written
    backwards is reversed. In both cases the returned dump has a note for the user.
    """
    usual = make_card(kind).uid
    if not dump.uid:
        return dump.noting(f"it has no UID, so {usual.hex().upper()} is used"), usual
    # Every UID of the family has the same highest byte.
    if dump.uid[-1] != usual[-1] and dump.uid[0] == usual[-1]:
        uid = dump.uid[::-1]
        return replace(dump.noting("its UID is taken to be written backwards"), uid=uid), uid
    return dump, dump.uid


def _fill(card: Slix | Sr512, dump: Dump, placeholder: str) -> None:
    """Copy the bytes that a card dump has into a simulated tag, and keep the dump with the tag.

    The tag keeps its default for each byte that the dump lacks. The dump then gets a note for the
    user, in which the text `placeholder` describes those default values.
    """
    card.memory[:] = filled(dump.cells, card.memory)
    if gaps := dump.gaps:
        dump = dump.noting(f"unknown bytes in {dump.rows_at(gaps)} are filled in as {placeholder}")
    card.origin = Origin(dump)
