"""Raw dumps: the card's memory, which for an Ultralight or NTAG may follow a Proxmark header.

56 bytes: version(8) 00 00 00 last_page signature(32) 3 x (counter(3) tearing)
48 bytes: version(8) 00 00 tearing(3) PACK(2) 00 signature(32)
"""

from dataclasses import replace

from bridge.sim.card_files.classic_dump import MODELS
from bridge.sim.card_files.dump import BLOCK, PAGE, Cells, Dump, filled, unknown
from bridge.sim.card_files.type_2_dump import PAGE_COUNTS, ULTRALIGHT_C, starts_with_a_uid

_HEADER, _OLD_HEADER = 56, 48
_LAST_PAGE = 11
_TAG_SIZES = tuple(PAGE * pages for pages in PAGE_COUNTS + ULTRALIGHT_C)
_NTAG215, _PWD_AND_PACK, _SIGNATURE = 540, 8, 32


def parse(data: bytes) -> Dump:
    sizes = [BLOCK * blocks for blocks in MODELS]
    if len(data) in sizes:
        return Dump(BLOCK, tuple(data))
    if dump := tag_dump(tuple(data)):
        return dump
    raise ValueError(
        f"{len(data)} bytes is not the size of a dump: a Classic has one of"
        f" {', '.join(map(str, sizes))}, and an Ultralight or NTAG one of"
        f" {', '.join(str(PAGE * pages) for pages in PAGE_COUNTS)}"
    )


def render(dump: Dump) -> bytes:
    return filled(dump.cells)


def tag_dump(cells: Cells) -> Dump | None:
    """None if no Ultralight or NTAG has such a size."""
    head, pages = filled(cells[:_HEADER]), cells[_HEADER:]
    has_header = (
        len(pages) >= 3 * PAGE
        and len(pages) == PAGE * (head[_LAST_PAGE] + 1)
        and head[0] == 0  # No UID starts so, and every version does.
        and starts_with_a_uid(pages)
    )
    if not has_header:
        if len(cells) in _TAG_SIZES:
            return Dump(PAGE, cells)
        # Two more forms in which NTAG215 dumps go round.
        if len(cells) == _NTAG215 - _PWD_AND_PACK:
            return Dump(PAGE, cells + unknown(_PWD_AND_PACK))
        if len(cells) == _NTAG215 + _SIGNATURE:
            return Dump(PAGE, cells[:_NTAG215], signature=filled(cells[_NTAG215:]))
        if len(cells) - _OLD_HEADER in _TAG_SIZES and head[0] == 0:
            dump = Dump(PAGE, cells[_OLD_HEADER:], version=head[:8], signature=head[16:48])
            return with_pack(dump, head[13:15])
        return None
    counter = int.from_bytes(head[52:55], "little")
    return Dump(PAGE, pages, version=head[:8], signature=head[12:44], counter=counter)


def with_pack(dump: Dump, pack: bytes) -> Dump:
    """Old Proxmark clients keep the PACK apart from its page."""
    if not any(pack) or not any(dump.version):
        return dump
    return replace(dump, cells=(*dump.cells[:-PAGE], *pack, 0, 0))


def header(dump: Dump) -> bytes:
    last_page = len(dump.cells) // PAGE - 1
    counters = bytes(8) + dump.counter.to_bytes(4, "little")
    return dump.version + bytes([0, 0, 0, last_page]) + dump.signature + counters
