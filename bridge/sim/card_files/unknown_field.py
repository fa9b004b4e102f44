"""Our own field `Unknown`, which names the stand-ins where a format has no mark for them.

It holds any of UID, ATQA and SAK, and ranges of byte offsets: `UID, 16-31, 40`.
Proxmark and Flipper pass it over.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from bridge.sim.card_files.dump import Dump, runs
from bridge.sim.card_files.text import Fields

NAME = "Unknown"

_RANGE = re.compile(r"([0-9]{1,5})(?:-([0-9]{1,5}))?")


def rendered(dump: Dump, offsets: Iterable[int]) -> dict[str, str]:
    """The field, or nothing if there is no stand-in."""
    items = [*dump.invented, *runs(offsets)]
    return {NAME: ", ".join(items)} if items else {}


def applied(dump: Dump, fields: Fields) -> Dump:
    if not (line := fields.get(NAME)):
        return dump
    cells, items = list(dump.cells), set(line.text.upper().replace(",", " ").split())
    for item in items - {"UID", "ATQA", "SAK"}:
        found = _RANGE.fullmatch(item)
        if not found or not (first := int(found[1])) <= (last := int(found[2] or first)):
            raise line.error(f"{NAME} is not a list such as UID, 16-31, 40")
        cells[first : last + 1] = [None] * len(cells[first : last + 1])
    return replace(
        dump,
        cells=tuple(cells),
        uid=None if "UID" in items else dump.uid,
        atqa=None if "ATQA" in items else dump.atqa,
        sak=None if "SAK" in items else dump.sak,
    )
