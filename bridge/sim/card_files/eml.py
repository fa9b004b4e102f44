"""Proxmark .eml: a raw dump in hex, one block or page a line."""

import re
from dataclasses import replace

from bridge.sim.card_files import raw
from bridge.sim.card_files.dump import BLOCK, PAGE, Dump
from bridge.sim.card_files.text import Line

_START = re.compile(r"(?:[0-9a-f?-]{2}[\s:]*){4}", re.IGNORECASE)


def recognises(lines: list[Line]) -> bool:
    # The second line counts too, so that a slip in the first is reported as such.
    return any(_START.match(line.text) for line in lines[:2])


def parse(lines: list[Line]) -> Dump:
    unit = len(lines[0].cells("the block or page", BLOCK, PAGE))
    what = "the block" if unit == BLOCK else "the page"
    cells = tuple(cell for line in lines for cell in line.cells(what, unit))
    return (raw.tag_dump(cells) if unit == PAGE else None) or Dump(unit, cells)


def render(dump: Dump) -> bytes:
    if dump.unit == PAGE:
        dump = replace(dump, cells=(*raw.header(dump), *dump.cells))
    return "".join(f"{row.hex().upper()}\n" for row in dump.rows).encode()
