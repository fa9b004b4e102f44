"""This file reads and writes MIFARE Classic Tool's .mct: `+Sector: N`, then the sector's blocks.

Sectors that the tool could not read are absent.
"""

import re
from dataclasses import replace

from bridge.sim.card_files.classic_dump import smallest_model
from bridge.sim.card_files.dump import BLOCK, Cells, Dump, Kind, Rendering, joined, sized, unknown
from bridge.sim.card_files.text import Line
from bridge.sim.cards.classic import CLASSIC_4K, sector_of

HEADING = re.compile(r"\+?\s*sector\s*:?\s*(.*)", re.IGNORECASE)
_UNREAD = re.compile(r"\*|no keys found", re.IGNORECASE)
_LAST_SECTOR = 39


def parse(lines: list[Line]) -> Dump:
    """Read the lines of a MIFARE Classic Tool file into a card dump, or raise ValueError."""
    sectors = _sectors(lines)
    cells = joined(_blocks(sector, sectors.get(sector)) for sector in range(max(sectors) + 1))
    return Dump(
        Kind.CLASSIC, sized(cells, BLOCK * smallest_model(cells).blocks), zeros_are_real=True
    )


def render(dump: Dump) -> Rendering:
    """Return a MIFARE Classic's dump as an .mct file. Raise ValueError for any other card."""
    if dump.kind is not Kind.CLASSIC:
        raise ValueError("an .mct file holds only a Classic: use .nfc, .json, .eml or .bin")
    if dump.uid and "UID" not in dump.invented and None in dump.cells[: len(dump.uid)]:
        # This format has the UID only in block 0, where the bytes after it show its length.
        start = dump.placeholders[: 5 if len(dump.uid) == 4 else 10]
        dump = replace(dump, cells=(*start, *dump.cells[len(start) :]))
    lines = []
    for block, row in enumerate(dump.hex_rows("--")):
        if block == 0 or sector_of(block) != sector_of(block - 1):
            lines.append(f"+Sector: {sector_of(block)}")
        lines.append(row)
    return Rendering("".join(f"{line}\n" for line in lines).encode())


def _sectors(lines: list[Line]) -> dict[int, list[Line]]:
    """Group the lines of a MIFARE Classic Tool file by sector number, each heading first."""
    sectors: dict[int, list[Line]] = {}
    current: list[Line] = []
    for line in lines:
        if heading := HEADING.match(line.text):
            sector = Line(line.number, heading[1]).integer("the sector", _LAST_SECTOR)
            if sector in sectors:
                first = sectors[sector][0].number
                raise line.error(f"sector {sector} is given twice, first on line {first}")
            current = sectors[sector] = []
        elif not current:
            raise line.error("this comes before any +Sector line")
        current.append(line)
    return sectors


def _blocks(sector: int, lines: list[Line] | None) -> Cells:
    count = sum(sector_of(block) == sector for block in range(CLASSIC_4K.blocks))
    if lines is None or (len(lines) == 2 and _UNREAD.match(lines[1].text)):
        return unknown(BLOCK * count)
    heading, *rows = lines
    cells = joined(row.cells("the block", BLOCK) for row in rows)
    if len(rows) != count:
        raise heading.error(f"sector {sector} has {len(rows)} blocks, not {count}")
    return cells
