"""Proxmark .json: `Card` for what identifies it, `blocks` by number, and `SectorKeys`."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

from bridge.sim.card_files import raw
from bridge.sim.card_files.classic_dump import KEY_A, KEY_B
from bridge.sim.card_files.dump import BLOCK, PAGE, BadLine, Cells, Dump
from bridge.sim.card_files.fields import Fields
from bridge.sim.card_files.text import Line
from bridge.sim.cards.classic import sector_of, trailer_of

_CREATOR = "ifdbridge"
_UNITS = {"mfcard": BLOCK, "mfc v2": BLOCK, "mfc v3": BLOCK, "mfu": PAGE}
_COMMENT_LINE = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{},\n]|[^][{},:"\s]+')
_DEEPEST = 16


def recognises(lines: list[Line]) -> bool:
    return lines[0].text.startswith(("{", "["))


def parse(text: str) -> Dump:
    text = _COMMENT_LINE.sub("", text).replace("\xa0", " ")
    try:
        json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise BadLine(error.lineno, f"bad JSON at column {error.colno}") from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    fields = Fields(_values(text))
    filetype = fields.require("FileType")
    unit = _UNITS.get(filetype.text.lower())
    if unit is None:
        raise filetype.error(f"the FileType is not one of {', '.join(_UNITS)}")
    creator, cells = fields.get("Created"), fields.rows("block", unit)
    uid = fields.known("Card.UID", *((4, 7) if unit == BLOCK else (7,)))
    dump = Dump(
        unit,
        cells,
        zeros_are_real=creator is not None and creator.text.lower() == _CREATOR,
        uid=uid,
        uid_line=fields.require("Card.UID").number if uid else 0,
    )
    return _classic(dump, fields) if unit == BLOCK else _tag(dump, fields)


def render(dump: Dump) -> bytes:
    card = {"UID": dump.uid}
    if dump.unit == BLOCK:
        card |= {"ATQA": (dump.atqa or 0).to_bytes(2, "little"), "SAK": bytes([dump.sak or 0])}
    else:
        card |= {"Version": dump.version, "TBO_0": bytes(2), "TBO_1": bytes(1)}
        card["Signature"] = dump.signature
        for number, counter in enumerate((0, 0, dump.counter)):
            card |= {f"Counter{number}": counter.to_bytes(3, "little"), f"Tearing{number}": b"\0"}
    document = {
        "Created": _CREATOR,
        "FileType": "mfc v2" if dump.unit == BLOCK else "mfu",
        "Card": card,
        "blocks": dict(enumerate(dump.rows)),
    }
    return json.dumps(document, indent=2, default=lambda data: data.hex().upper()).encode() + b"\n"


def _values(text: str) -> Iterator[tuple[str, Line]]:
    """Each value in sound JSON, by its path. `json` tells neither lines nor duplicates."""
    path: list[str | int | None] = []  # An index in an array; None where a name is due.
    number = 1
    for token in _TOKEN.findall(text):
        if token == "\n":
            number += 1
        elif token in ("{", "["):
            path.append(None if token == "{" else 0)
            if len(path) > _DEEPEST:
                raise BadLine(number, "the JSON is nested too deeply")
        elif token in ("}", "]"):
            path.pop()
        elif token == ",":
            path[-1] = path[-1] + 1 if isinstance(path[-1], int) else None
        elif path[-1] is None:
            path[-1] = json.loads(token)[:40]
        else:
            name = re.sub(r"^blocks\.", "block ", ".".join(map(str, path)).lower())
            value = json.loads(token) if token[0] == '"' else token.removeprefix("null")
            yield name, Line(number, value.strip())


def _classic(dump: Dump, fields: Fields) -> Dump:
    atqa, sak = fields.known("Card.ATQA", 2), fields.known("Card.SAK", 1)
    return replace(
        dump,
        cells=_with_sector_keys(dump.cells, fields),
        atqa=int.from_bytes(atqa, "little") if atqa else None,
        sak=sak[0] if sak else None,
    )


def _with_sector_keys(cells: Cells, fields: Fields) -> Cells:
    result = list(cells)
    for block in range(len(cells) // BLOCK):
        for letter, key in (("A", KEY_A), ("B", KEY_B)) if block == trailer_of(block) else ():
            name = f"SectorKeys.{sector_of(block)}.Key{letter}"
            span = slice(BLOCK * block + key.start, BLOCK * block + key.stop)
            if any(listed := fields.known(name, 6) or b""):
                if any(cells[span]) and cells[span] != tuple(listed):
                    raise fields.require(name).error(f"key {letter} differs from block {block}'s")
                result[span] = listed
    return tuple(result)


def _tag(dump: Dump, fields: Fields) -> Dump:
    dump = replace(
        dump,
        version=fields.known("Card.Version", 8) or bytes(8),
        signature=fields.known("Card.Signature", 32) or bytes(32),
        counter=int.from_bytes(fields.known("Card.Counter2", 3) or b"", "little"),
    )
    return raw.with_pack(dump, fields.known("Card.Pack", 2) or b"")
