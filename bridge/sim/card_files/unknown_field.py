"""This file handles ifdbridge's own field `Unknown`, for formats that cannot mark unread values.

The field lists the placeholders in a card file: any of UID, ATQA and SAK, and ranges of byte
offsets, as in `UID, 16-31, 40`. Proxmark and Flipper ignore it.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from bridge.sim.card_files.dump import Dump, runs
from bridge.sim.card_files.text import Fields

NAME = "Unknown"

_RANGE = re.compile(r"([0-9]{1,5})(?:-([0-9]{1,5}))?")


def rendered(dump: Dump, offsets: Iterable[int]) -> dict[str, str]:
    """Return the `Unknown` field to save in a card file, or an empty result if none is needed.

    The field lists the values that were never read from a real card, and for which the file holds
    defaults. They are any of UID, ATQA and SAK, and the memory bytes at `offsets`.
    """
    items = [*dump.invented, *runs(offsets)]
    return {NAME: ", ".join(items)} if items else {}


def _offsets_in(item: str) -> range:
    """Return the byte offsets that text such as `16-31` or `40` names, or none if it is invalid."""
    found = _RANGE.fullmatch(item)
    if not found:
        return range(0)
    first, last = found[1], found[2] or found[1]
    return range(int(first), int(last) + 1)


def applied(dump: Dump, fields: Fields) -> Dump:
    """Return a card dump with None for each value that its file's field `Unknown` lists.

    That field names the UID, ATQA, SAK or memory bytes that were never read from a card, and for
    which the file holds only defaults.
    """
    if not (line := fields.get(NAME)):
        return dump
    cells, items = list(dump.cells), set(line.text.upper().replace(",", " ").split())
    for item in items - {"UID", "ATQA", "SAK"}:
        offsets = _offsets_in(item)
        if not offsets:
            raise line.error(f"{NAME} is not a list such as UID, 16-31, 40")
        span = slice(offsets.start, offsets.stop)
        cells[span] = [None] * len(cells[span])
    return replace(
        dump,
        cells=tuple(cells),
        uid=None if "UID" in items else dump.uid,
        atqa=None if "ATQA" in items else dump.atqa,
        sak=None if "SAK" in items else dump.sak,
    )
