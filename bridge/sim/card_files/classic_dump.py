"""This file builds a simulated MIFARE Classic from a dump."""

from dataclasses import replace
from functools import reduce
from operator import xor

from bridge.sim.card_files.dump import BLOCK, Cells, Dump, filled, sized, unknown
from bridge.sim.card_files.origin import Origin
from bridge.sim.cards import access, classic
from bridge.sim.cards.classic import FACTORY_TRAILER, MODELS, Classic, Model, trailer_of
from bridge.sim.catalog import make_card

KEY_A, KEY_B = slice(0, 6), slice(10, 16)

_ACCESS_BITS = slice(6, 9)
_NXP, _RANDOM_UID = 0x04, 0x08
_SAK_CLASSIC, _SAK_OTHER_PROTOCOLS = 0x08, 0x64
_ATQA_ANTICOLLISION = 0x1F
_SHORT_ATQAS, _LONG_ATQAS = (b"\x04\x00", b"\x02\x00"), (b"\x44\x00", b"\x42\x00")


def to_classic(dump: Dump) -> Classic:
    """Build a simulated MIFARE Classic from a dump, and note what had to be assumed.

    Raise ValueError if the dump cannot be a Classic's.
    """
    dump = _with_gaps(_with_uid(_with_size(dump)))
    card = Classic(MODELS[len(dump.cells) // BLOCK], dump.uid or make_card("classic1k").uid)
    card.memory[:] = filled(dump.cells, card.memory)
    card.origin = Origin(_identify(card, dump))
    return card


def model_named_in(block_0: Cells) -> Model | None:
    """Return the MIFARE Classic model that matches the ATQA and SAK in block 0, or None."""
    atqa, sak = _identity_in(block_0)
    named = (sak, atqa & ~0x40)
    return next((model for model in MODELS.values() if (model.sak, model.atqa) == named), None)


def smallest_model(cells: Cells) -> Model:
    """Return the smallest MIFARE Classic model, such as 4K, that holds all of a dump's blocks.

    The result is no smaller than the model that the ATQA and SAK in block 0 indicate, or than a 1K
    if they indicate none.
    """
    least = max((model_named_in(cells) or classic.CLASSIC_1K).blocks, len(cells) // BLOCK)
    return MODELS[min(blocks for blocks in MODELS if blocks >= least)]


def is_whole_sectors(cells: Cells) -> bool:
    """Return whether a dump's size is a whole number of sectors that a MIFARE Classic can have."""
    blocks, rest = divmod(len(cells), BLOCK)
    return not rest and 0 < blocks <= max(MODELS) and blocks - 1 == trailer_of(blocks - 1)


def starts_with_a_sector(cells: Cells) -> bool:
    """Return whether a dump's block 3 has the valid access bits of a MIFARE Classic trailer."""
    return len(cells) >= 4 * BLOCK and bool(access.conditions(filled(cells[3 * BLOCK : 4 * BLOCK])))


def _identity_in(block_0: Cells) -> tuple[int, int]:
    """Return the ATQA and SAK that most makers put after the UID in a MIFARE Classic's block 0."""
    data = filled(sized(block_0, BLOCK))
    start = 7 if _uid_length(data) == 7 else 5
    return int.from_bytes(data[start + 1 : start + 3], "little"), data[start] & 0x7F


def _with_size(dump: Dump) -> Dump:
    """Return a MIFARE Classic dump extended, or stripped of padding, to a real card's size."""
    blocks, named = len(dump.cells) // BLOCK, model_named_in(dump.cells)
    if blocks not in MODELS:
        if not is_whole_sectors(dump.cells):
            sizes = ", ".join(map(str, MODELS))
            raise ValueError(f"it has {blocks} blocks, and a Classic has one of {sizes}")
        size = smallest_model(dump.cells).blocks
        dump = dump.noting(f"it has only {blocks} blocks, so a card of {size} is assumed")
        return replace(dump, cells=sized(dump.cells, BLOCK * size))
    if not dump.zeros_are_real and named is not classic.CLASSIC_4K:
        # Some tools pad every dump to 4K with zeros.
        for model in (named, classic.CLASSIC_1K, classic.CLASSIC_2K):
            if model and blocks == 256 and set(dump.cells[BLOCK * model.blocks :]) == {0}:
                dump = dump.noting(f"the zeros from block {model.blocks} on are taken as padding")
                return replace(dump, cells=dump.cells[: BLOCK * model.blocks])
    return dump


def _with_uid(dump: Dump) -> Dump:
    """Return a MIFARE Classic dump with the card's UID decided from two possible sources.

    The sources are block 0 of the dumped memory and the card file's separate UID field.
    """
    stated = dump.uid
    if stated and any(stated) and not any(dump.cells[:BLOCK]):
        return replace(dump, cells=unknown(BLOCK) + dump.cells[BLOCK:])
    block = filled(dump.cells[:BLOCK], (stated or b"").ljust(BLOCK, b"\0"))
    length, has_bcc = _uid_length(block), reduce(xor, block[:5]) == 0
    if stated and len(stated) == 4 and stated[0] == _RANDOM_UID:
        if block[0] == _RANDOM_UID:
            return dump
        return dump.noting("the stated UID is a random one, so it is used and not block 0's")
    if stated and block.startswith(stated):
        # Old Proxmark clients split every block 0 into fields as if its UID had 4 bytes.
        is_cut = len(stated) == 4 and not has_bcc and block[8:10] in _LONG_ATQAS
        if is_cut and not dump.zeros_are_real:
            dump = replace(dump, uid=block[:7], atqa=None, sak=None)
            return dump.noting(f"block 0 holds a longer UID, {block[:7].hex().upper()}")
        length = len(stated)
    elif stated:
        length = length or len(stated)
        uid = block[:length].hex().upper()
        dump = dump.noting(f"the stated UID differs from block 0's, so {uid} is used")
    elif None in dump.cells[:4]:
        return dump.noting(f"it has no UID, so {make_card('classic1k').uid.hex().upper()} is used")
    elif dump.cells[4] is None:
        length = 4
    elif length is None:
        if not starts_with_a_sector(dump.cells):
            raise ValueError("block 0 holds no UID, and block 3 no access bits: it is no dump")
        length = 4
    elif length == 7 and block[8:10] not in _LONG_ATQAS:
        dump = dump.noting("block 0 has no check byte, so its UID is taken to have 7 bytes")
    if length == 4 and not has_bcc and None not in dump.cells[:5]:
        uid = block[:4].hex().upper()
        dump = dump.noting(f"the check byte in block 0 is wrong, and the UID {uid} is assumed")
    return replace(dump, uid=block[:length])


def _uid_length(block: bytes) -> int | None:
    """Return the length in bytes, 4 or 7, of the UID in a MIFARE Classic's block 0, or None.

    One 7-byte UID in 256 looks like four bytes and their BCC, so the ATQA is checked too.
    """
    has_bcc, has_atqa = reduce(xor, block[:5]) == 0, block[6:8] in _SHORT_ATQAS
    if has_bcc and has_atqa:
        return 4
    if block[8:10] in _LONG_ATQAS:
        return 7
    if has_bcc or (has_atqa and block[5] & 0x7F in (model.sak for model in MODELS.values())):
        return 4
    return 7 if block[0] == _NXP else None


def _with_gaps(dump: Dump) -> Dump:
    """Return a MIFARE Classic dump, marking as unknown the keys and access bits never read.

    The dump gets a note that tells the user which defaults replace its unknown bytes.
    """
    cells = list(dump.cells)
    starts = range(0, len(cells), BLOCK)
    spans = [slice(n, n + BLOCK) for block, n in enumerate(starts) if block == trailer_of(block)]
    # A key A of zeros in some sectors is a real key. In every sector, it is only what the card
    # returns in place of a key.
    as_read = not dump.zeros_are_real and not any(any(cells[span][KEY_A]) for span in spans)
    for span in spans:
        cells[span] = _trailer(tuple(cells[span]), dump.zeros_are_real, as_read)
    dump = replace(dump, cells=tuple(cells))
    if not (gaps := dump.gaps):
        return dump
    trailers = [cells[span] for span in spans]
    # Byte 9 of a trailer is user data.
    in_keys_and_access_bits = sum((each[:9] + each[10:]).count(None) for each in trailers)
    placeholders = {
        "data as 00": len(gaps) > in_keys_and_access_bits,
        "keys as FF FF FF FF FF FF": any(None in each[KEY_A] + each[KEY_B] for each in trailers),
        "access bits as FF 07 80": any(None in each[_ACCESS_BITS] for each in trailers),
    }
    taken = ", ".join(what for what, applies in placeholders.items() if applies)
    return dump.noting(f"unknown bytes in {dump.rows_at(gaps)} are filled in: {taken}")


def _trailer(cells: Cells, zeros_are_real: bool, as_read: bool) -> Cells:
    """Return a dumped MIFARE Classic sector trailer with None for keys or access bits not read.

    Dump tools write zeros for what they could not read, so such zeros are not the card's data.
    """
    trailer = list(cells)
    unread = not zeros_are_real and not any(cells[_ACCESS_BITS])
    if unread and not any(cells):
        return unknown(BLOCK)
    # Known access bits mixed with factory ones could be invalid, and block the sector.
    if unread or None in cells[_ACCESS_BITS]:
        trailer[_ACCESS_BITS] = unknown(3)
    conditions = access.conditions(filled(tuple(trailer), FACTORY_TRAILER))
    b_is_secret = not conditions or not access.TRAILER[conditions[3]].key_b_readable
    for key, hidden in ((KEY_A, as_read), (KEY_B, as_read and b_is_secret)):
        if (hidden or unread) and not any(cells[key]):
            trailer[key] = unknown(6)
    return tuple(trailer)


def _identify(card: Classic, dump: Dump) -> Dump:
    """Set a simulated MIFARE Classic's ATQA and SAK from its dump, or keep the defaults.

    Return the dump, with None for an ATQA or SAK that was not read from a real card, and with notes
    for the user on the values that were assumed.
    """
    atqa = dump.atqa if dump.atqa and dump.atqa & _ATQA_ANTICOLLISION else None
    sak = dump.sak if dump.sak and dump.sak & _SAK_CLASSIC else None
    card.atqa = atqa or card.atqa
    # The dump of a smart card that emulates a Classic holds only the Classic part.
    card.sak = (sak or card.sak) & ~_SAK_OTHER_PROTOCOLS
    if (dump.atqa, dump.sak) == (None, None) and _identity_in(dump.cells) == (card.atqa, card.sak):
        atqa, sak = card.atqa, card.sak
    if atqa is None:
        dump = dump.noting(f"the ATQA is taken as {card.atqa:04X}")
    if sak != card.sak:
        dump = dump.noting(f"the SAK is taken as {card.sak:02X}")
    return replace(dump, atqa=atqa, sak=sak)
