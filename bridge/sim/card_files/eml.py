"""This file reads and writes Proxmark's .eml: a raw dump in hex, one block or page to a line."""

import re
from dataclasses import replace

from bridge.sim.card_files import raw
from bridge.sim.card_files.dump import BLOCK, PAGE, Dump, Kind, Rendering, joined
from bridge.sim.card_files.text import Line

ROW = re.compile(r"(?:[0-9a-f?-]{2}[\s:]*){4}", re.IGNORECASE)


def parse(lines: list[Line]) -> Dump:
    """Read the lines of a Proxmark .eml file into a card dump, or raise ValueError."""
    unit = len(lines[0].cells("the block or page", BLOCK, PAGE))
    what = "the block" if unit == BLOCK else "the page"
    cells = joined(line.cells(what, unit) for line in lines)
    if unit == BLOCK:
        return Dump(Kind.CLASSIC, cells)
    if dump := raw.tag_dump(cells):
        return dump
    raise ValueError(f"its {len(lines)} pages start with no UID, and are not the size of a dump")


def render(dump: Dump) -> Rendering:
    """Return a card dump as a Proxmark .eml file. Raise ValueError for an ISO 15693 tag."""
    if dump.kind is Kind.ISO15693:
        raise ValueError("an .eml file would lose an ISO 15693 tag's UID: use .nfc, .json or .bin")
    plain = raw.render(dump)
    data = (raw.header(dump) if dump.kind is Kind.TYPE_2 else b"") + plain.data
    text = data.hex("\n", -dump.unit).upper() + "\n"
    return replace(plain, data=text.encode())
