"""This file reads and writes raw dumps, which hold a card's memory as plain bytes.

An Ultralight's or NTAG's memory may follow one of two Proxmark headers:

56 bytes: `version(8) 00 00 00 last_page signature(32) 3 x (counter(3) tearing)`

48 bytes: `version(8) 00 00 tearing(3) PACK(2) 00 signature(32)`
"""

from dataclasses import replace

from bridge.sim.card_files import classic_dump, proxmark_iso15693, type_2_dump
from bridge.sim.card_files.block_tag_dump import ST25TB_BLOCKS
from bridge.sim.card_files.dump import BLOCK, PAGE, Cells, Dump, Kind, Rendering, filled, unknown
from bridge.sim.card_files.messages import FORMATS
from bridge.sim.card_files.type_2_dump import TYPES, has_check_bytes, starts_like_a_tag
from bridge.sim.cards.classic import MODELS

_HEADER, _OLD_HEADER = 56, 48
_LAST_PAGE = 11
_TAG_SIZES = tuple(PAGE * pages for pages in TYPES)
_ULTRALIGHT_C_WITHOUT_KEY = 176
_NTAG215, _PWD_AND_PACK, _SIGNATURE = 540, 8, 32


def parse(data: bytes) -> Dump:
    """Read a binary card file into a dump, telling the kind of card by its size and content.

    Raise ValueError if the file fits no kind of card.
    """
    cells, sizes = tuple(data), [BLOCK * blocks for blocks in MODELS]
    # A partial dump of an NTAG can have the size of a Classic Mini.
    is_tag = type_2_dump.pages_by_cc(cells) * PAGE > len(cells)
    is_sectors = classic_dump.is_whole_sectors(cells) and classic_dump.starts_with_a_sector(cells)
    if len(data) in sizes and (is_sectors or not is_tag):
        return Dump(Kind.CLASSIC, cells)
    if is_sectors and not has_check_bytes(cells):
        return Dump(Kind.CLASSIC, cells)
    if dump := proxmark_iso15693.unpacked(data) or tag_dump(cells):
        if is_a_tag_by_size_alone(dump) and (classic_dump.model_named_in(cells) or not any(data)):
            raise ValueError(
                f"it has the size of a tag ({len(data)} bytes), but starts with zeros or like"
                " a Classic, and the check bytes are wrong"
            )
        return dump
    raise ValueError(
        f"{len(data)} bytes is not the size of a dump: a Classic has one of"
        f" {', '.join(map(str, sizes))}, and an Ultralight or NTAG one of"
        f" {', '.join(map(str, _TAG_SIZES))}. These are read: {FORMATS}"
    )


def is_a_tag_by_size_alone(dump: Dump) -> bool:
    """Return whether only a file's size suggested that its dump is of an Ultralight or NTAG.

    That is so if the dump was loaded as such a tag, but its first pages do not look typical of one.
    """
    return dump.kind is Kind.TYPE_2 and not starts_like_a_tag(dump.cells)


def render(dump: Dump) -> Rendering:
    """Return a card dump as a binary file: its memory, or Proxmark's .bin for an ISO 15693 tag."""
    if dump.kind is Kind.ISO15693:
        data = proxmark_iso15693.packed(dump)
        return Rendering(data, dump.gaps, proxmark_iso15693.filled_values(dump))
    loses_uid = dump.kind is Kind.ST25TB and "UID" not in dump.invented
    return Rendering(dump.data, dump.gaps, dropped=("UID",) if loses_uid else ())


def tag_dump(cells: Cells) -> Dump | None:
    """Read raw bytes as the dump of an Ultralight, NTAG or ST25TB, with any Proxmark header.

    Return None if the bytes fit none of those tags.
    """
    head, pages = filled(cells[:_HEADER]), cells[_HEADER:]
    # A header starts with the tag's version, whose first byte is 00. No UID starts with 00.
    may_have_header = len(cells) > _HEADER and head[0] == 0 and not len(cells) % PAGE
    is_counted = may_have_header and len(pages) == PAGE * (head[_LAST_PAGE] + 1)
    has_pages = len(pages) >= 3 * PAGE and starts_like_a_tag(pages)
    is_whole = is_counted and len(pages) in _TAG_SIZES
    if is_whole or (may_have_header and has_pages and (is_counted or not has_check_bytes(cells))):
        return Dump(Kind.TYPE_2, pages, version=head[:8], signature=head[12:44], counters=head[44:])
    if len(cells) in _TAG_SIZES:
        return Dump(Kind.TYPE_2, cells)
    # NTAG215 dumps are also found without PWD and PACK, or with the signature appended.
    if type_2_dump.pages_by_cc(cells) != max(TYPES):
        if len(cells) == _NTAG215 - _PWD_AND_PACK:
            return Dump(Kind.TYPE_2, cells + unknown(_PWD_AND_PACK))
        if len(cells) == _NTAG215 + _SIGNATURE:
            return Dump(Kind.TYPE_2, cells[:_NTAG215], signature=filled(cells[_NTAG215:]))
    if may_have_header and len(cells) - _OLD_HEADER in (*_TAG_SIZES, _ULTRALIGHT_C_WITHOUT_KEY):
        dump = Dump(Kind.TYPE_2, cells[_OLD_HEADER:], version=head[:8], signature=head[16:48])
        return with_pack(dump, head[13:15])
    if len(cells) % PAGE or len(cells) < 4 * PAGE:
        return None
    if starts_like_a_tag(cells):
        return Dump(Kind.TYPE_2, cells)
    if len(cells) // PAGE - 1 in ST25TB_BLOCKS:
        return Dump(Kind.ST25TB, cells).noting("by its size it is taken for an ST25TB")
    return None


def with_pack(dump: Dump, pack: bytes) -> Dump:
    """Return an NTAG's dump with its password acknowledge (PACK) put into the last page.

    Old Proxmark clients store the PACK apart from the pages. The dump is returned unchanged if the
    PACK or the version is zero, or the dump has no tag's size.
    """
    if not any(pack) or not any(dump.version) or len(dump.cells) not in _TAG_SIZES:
        return dump
    return replace(dump, cells=(*dump.cells[:-PAGE], *pack, 0, 0))


def header(dump: Dump) -> bytes:
    """Return the 56-byte header that Proxmark puts before an Ultralight's or NTAG's memory."""
    last_page = len(dump.cells) // PAGE - 1
    return (
        dump.version + bytes([0, 0, 0, last_page]) + (dump.signature or bytes(32)) + dump.counters
    )
