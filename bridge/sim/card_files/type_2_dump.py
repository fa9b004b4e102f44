"""This file builds a simulated Ultralight or NTAG from a dump."""

from dataclasses import replace

from bridge.sim.card_files.dump import PAGE, Cells, Dump, filled, sized, unknown
from bridge.sim.card_files.origin import Origin
from bridge.sim.cards.ntag import MODELS, Ntag
from bridge.sim.cards.type_a import cascade
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.cards.ultralight_c import UltralightC
from bridge.sim.catalog import make_card

#: The name of each type of tag, by its number of pages. Flipper lists an NTAG210 or 212 as the
#: Ultralight of the same size.
TYPES = {
    16: "Mifare Ultralight",
    20: "Mifare Ultralight 11",
    41: "Mifare Ultralight 21",
    42: "NTAG203",
    45: "NTAG213",
    48: "Mifare Ultralight C",
    135: "NTAG215",
    231: "NTAG216",
}
ULTRALIGHT_C, _BEFORE_ITS_KEY = 48, 44

_CC, _NDEF_MAGIC = 3 * PAGE, 0xE1
_PAGES_BY_CC_SIZE = {0x06: 16, 0x10: 41, 0x12: 45, 0x3E: 135, 0x3F: 135, 0x6D: 231, 0x6F: 231}
_NXP, _INTERNAL = 0x04, 0x48
_I2C_SUBTYPE, _AES = 0x05, (0x03, 0x04)


def to_type_2(dump: Dump) -> Ultralight:
    """Build a simulated Ultralight or NTAG from a dump, and note what had to be assumed.

    Raise ValueError if the dump is of no tag that can be loaded.
    """
    dump = _with_gaps(_with_size(_with_uid(dump)))
    pages, uid = len(dump.cells) // PAGE, dump.uid or _placeholder_uid(dump)
    card: Ultralight
    if pages in MODELS:
        card = Ntag(MODELS[pages], uid)
        dump = _set_ntag_fields(card, dump)
    elif pages == ULTRALIGHT_C:
        card = UltralightC(uid)
    else:
        card = Ultralight(uid, bytes(PAGE * (pages - 3)))
    # Unknown data must read as zeros, and not as the empty NDEF message of a new NTAG.
    card.memory[4 * PAGE : 6 * PAGE] = bytes(2 * PAGE)
    card.memory[:] = filled(dump.cells, card.memory)
    card.reset()
    card.origin = Origin(replace(dump, atqa=card.atqa, sak=card.sak))
    return card


def has_check_bytes(cells: Cells) -> bool:
    """Return whether both UID check bytes (BCC) in an Ultralight's or NTAG's dump are right.

    A check byte that is unknown counts as right, and so do both if part of the UID is unknown.
    """
    serial = b"".join(cascade(filled(_uid_cells(cells))))[1:]
    return None in _uid_cells(cells) or filled(cells, serial) == serial


def starts_like_a_tag(cells: Cells) -> bool:
    """Return whether a dump's first four pages look like an Ultralight's or NTAG's.

    Right UID check bytes are enough. A clone or an edited dump may have wrong ones, so any two of
    these are accepted instead: NXP's manufacturer code, the factory value of the internal byte, the
    NDEF magic number, and a known size in the capability container.
    """
    start = sized(cells, 4 * PAGE)
    signs = [
        start[0] == _NXP,
        start[9] == _INTERNAL,
        start[_CC] == _NDEF_MAGIC,
        pages_by_cc(cells) > 0,
    ]
    return has_check_bytes(cells) or signs.count(True) >= 2


def pages_by_cc(cells: Cells) -> int:
    """Return how many pages a Type 2 tag has, judging by its capability container.

    Return 0 if the capability container does not tell.
    """
    magic, _, size = filled(sized(cells, 4 * PAGE))[_CC : _CC + 3]
    return _PAGES_BY_CC_SIZE.get(size, 0) if magic == _NDEF_MAGIC else 0


def _set_ntag_fields(card: Ntag, dump: Dump) -> Dump:
    """Give a simulated NTAG the version, signature and counters from its dump.

    Return the dump, with a note if it lacks the version or the signature.
    """
    if any(dump.version):
        card.version = dump.version
    if dump.signature is not None:
        card.signature = dump.signature
    card.counter = int.from_bytes(dump.counters[8:11], "little")
    card.failed_logins = dump.failed_logins
    lacks = {"version": not any(dump.version), "signature": dump.signature is None}
    if names := " or ".join(name for name, applies in lacks.items() if applies):
        return dump.noting(f"it has no {names}, so the simulator's own is used")
    return dump


def _with_size(dump: Dump) -> Dump:
    if dump.version[3] == _I2C_SUBTYPE:
        raise ValueError("it holds an NTAG I2C, which cannot be loaded from a file")
    if (dump.version[2], dump.version[4]) == _AES:
        raise ValueError("it holds an Ultralight AES, which cannot be loaded")
    found = len(dump.cells) // PAGE
    if not found:
        raise ValueError("it has no pages")
    pages, note = _size(dump, found)
    if found > pages:
        note = f"what follows page {pages - 1} is taken as padding"
    return replace(dump.noting(note) if note else dump, cells=sized(dump.cells, PAGE * pages))


def _size(dump: Dump, found: int) -> tuple[int, str]:
    """Work out how many pages a dumped Ultralight or NTAG has, from a dump of `found` pages.

    Return that number and a note on what was assumed, which is empty if nothing was.
    """
    cells, by_cc = dump.cells, pages_by_cc(dump.cells)
    stated = next((n for n, model in MODELS.items() if model.storage_size == dump.version[6]), 0)
    # A dump stops short where a password guards the rest.
    if stated and (not any(cells[PAGE * stated :]) or _rolls_over(cells, stated)):
        return stated, ""
    if found in TYPES and (found != ULTRALIGHT_C or dump.zeros_are_real):
        if not stated and by_cc <= max(found, 45):
            return found, ""
        overruled = "version" if stated else "capability container"
        return found, f"its {found} pages count, and not the size in its {overruled}"
    for pages in TYPES:
        if _rolls_over(cells, pages):
            return pages, ""
    # Byte 3 of page 41 is AUTH0 on an NTAG213, and is zero on an Ultralight C.
    like_c = found == ULTRALIGHT_C or (found == _BEFORE_ITS_KEY and not cells[41 * PAGE + 3])
    if like_c and by_cc < found + PAGE:
        return ULTRALIGHT_C, ""
    if by_cc >= found:
        return by_cc, f"its capability container is taken to mean {TYPES[by_cc]}"
    if by_cc and not any(cells[PAGE * by_cc :]):
        return by_cc, ""
    if found > max(TYPES):
        raise ValueError(f"it has {found} pages, and an Ultralight or NTAG at most {max(TYPES)}")
    pages = min(pages for pages in TYPES if pages >= found)
    return pages, f"it has {found} pages, so the next size, {TYPES[pages]}, is assumed"


def _rolls_over(cells: Cells, pages: int) -> bool:
    """Return whether a tag's dump repeats its start after `pages` pages.

    That shows the tag's size, because a READ past the last page continues at page 0.
    """
    rest = cells[PAGE * pages :]
    return any(rest) and rest == cells[: len(rest)]


def _with_uid(dump: Dump) -> Dump:
    stated = dump.uid
    if stated and any(stated) and not any(dump.cells[:9]):
        dump = replace(dump, cells=unknown(len(dump.cells[:9])) + dump.cells[9:])
    cells = _uid_cells(dump.cells)
    if None in cells and len(stated or b"") != len(cells):
        note = f"it has no whole UID, so {_placeholder_uid(dump).hex().upper()} is used"
        return replace(dump.noting(note), uid=None)
    uid = filled(cells, stated if None in cells else None)
    if stated and uid != stated:
        dump = dump.noting(
            f"the stated UID differs from the pages', so {uid.hex().upper()} is used"
        )
    if not has_check_bytes(sized(dump.cells, 3 * PAGE)):
        dump = dump.noting(f"a check byte is wrong, and the UID {uid.hex().upper()} is assumed")
    return replace(dump, uid=uid)


def _with_gaps(dump: Dump) -> Dump:
    """Return an Ultralight's or NTAG's dump, marking as unknown a key or password never read.

    The dump gets notes that tell the user which defaults replace its unknown bytes.
    """
    pages, cells = len(dump.cells) // PAGE, dump.cells
    if pages == ULTRALIGHT_C:
        secret = 4 * PAGE  # The 3DES key.
    elif pages in MODELS:
        secret = 2 * PAGE  # PWD and PACK.
    else:
        secret = 0
    end = len(cells) - secret
    if not dump.zeros_are_real and not any(cells[end:]):
        dump = replace(dump, cells=cells[:end] + unknown(secret))
    if gaps := [offset for offset in dump.gaps if offset < end]:
        where = dump.rows_at(gaps)
        dump = dump.noting(f"unknown bytes in {where} are filled in: data as 00, the rest as new")
    if pages == ULTRALIGHT_C and None in dump.cells[end:]:
        return dump.noting("it lacks the key, so the factory's is assumed")
    if None in dump.cells[end : end + PAGE]:
        dump = dump.noting("it lacks the password, so FF FF FF FF is assumed")
    if None in dump.cells[end + PAGE :]:
        dump = dump.noting("the PACK is taken as 00 00")
    return dump


def _placeholder_uid(dump: Dump) -> bytes:
    return filled(_uid_cells(dump.cells), make_card("ultralight").uid)


def _uid_cells(cells: Cells) -> Cells:
    first = sized(cells, 8)
    return first[:3] + first[4:]
