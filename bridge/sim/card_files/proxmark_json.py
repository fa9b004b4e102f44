"""This file reads and writes Proxmark's .json.

`Card` holds the card's identity, `blocks` its memory by number, and `SectorKeys` a Classic's keys.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

from bridge.sim.card_files import proxmark_iso15693, raw, unknown_field
from bridge.sim.card_files.classic_dump import KEY_A, KEY_B, smallest_model
from bridge.sim.card_files.dump import BLOCK, PAGE, Cells, Dump, Kind, Rendering, sized
from bridge.sim.card_files.messages import CARDS, FORMATS
from bridge.sim.card_files.text import Fields, Line
from bridge.sim.cards.classic import MODELS, sector_of, trailer_of

_CREATOR = "ifdbridge"
_CLASSIC_TYPES = ("mfcard", "mfc v2", "mfc v3")
_ST25TB_TYPES = ("14b", "14b v2")
# Each ISO 15693 file type has a block size in bytes, for files that do not state one.
_ISO15693_TYPES = {"15693": 4, "15693 v2": 4, "15693 v3": 8, "15693 v4": 4, "15693 v5": 4}
# Other tools' JSON is recognised by a field that only that tool writes.
_OTHER_TOOLS = {"tagId": "Metrodroid or FareBot", "ats.0": "Chameleon Ultra GUI"}
_MOST_BYTES = 8192
_COMMENT_LINE = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{},\n]|[^][{},:"\s]+')
_DEEPEST = 16


def parse(text: str) -> Dump:
    """Read the text of a Proxmark .json file into a card dump, or raise ValueError."""
    text = _COMMENT_LINE.sub("", text).replace("\xa0", " ")
    try:
        json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise _explain(error) from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    fields = Fields(_values(text))
    creator = fields.get("Created")
    if not (filetype := fields.get("FileType")):
        tool = next((tool for key, tool in _OTHER_TOOLS.items() if fields.get(key)), "another tool")
        tool = creator.name(tool) if creator else tool
        raise ValueError(f"it has no FileType, like the JSON of {tool}. These are read: {FORMATS}")
    kind = " ".join(filetype.text.lower().split())
    if kind in _CLASSIC_TYPES:
        dump = _classic(fields)
    elif kind == "mfu":
        dump = _tag(fields)
    elif kind in _ST25TB_TYPES:
        dump = Dump(Kind.ST25TB, _memory(fields, PAGE), uid=fields.known("Card.UID", 8))
    elif kind in _ISO15693_TYPES:
        dump = _iso15693(fields, _ISO15693_TYPES[kind])
    else:
        name = filetype.name("that it has")
        raise filetype.error(f"the FileType {name} cannot be loaded, only those of {CARDS}")
    dump = replace(dump, zeros_are_real=creator is not None and creator.says(_CREATOR))
    return unknown_field.applied(dump, fields)


def _explain(error: json.JSONDecodeError) -> ValueError:
    """Turn a JSON syntax error into a ValueError that names the line of the file to correct.

    A trailing comma, as left by deleting the last member of an object, is reported on the line that
    has the comma.
    """
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if before.endswith(",") and after.startswith(("}", "]")):
        return Line(before.count("\n") + 1, "").error("bad JSON: remove the last comma")
    return Line(error.lineno, "").error(f"bad JSON at column {error.colno}")


def render(dump: Dump) -> Rendering:
    """Return a card dump as a Proxmark .json file."""
    card, values = {"UID": dump.uid}, dump.invented
    if dump.kind is Kind.ISO15693:
        filetype = "15693 v5" if proxmark_iso15693.is_v5(dump) else "15693 v4"
        card, values = {**proxmark_iso15693.fields_of(dump)}, proxmark_iso15693.filled_values(dump)
    elif dump.kind is Kind.ST25TB:
        # Proxmark writes no UID in this file type, and ignores the one that is added here.
        filetype = "14b v2"
    elif dump.kind is Kind.CLASSIC:
        filetype = "mfc v2"
        card |= {"ATQA": (dump.atqa or 0).to_bytes(2, "little"), "SAK": bytes([dump.sak or 0])}
    else:
        filetype = "mfu"
        card |= {"Version": dump.version, "TBO_0": bytes(2), "TBO_1": bytes(1)}
        card["Signature"] = dump.signature or bytes(32)
        for number in range(3):
            counter = dump.counters[4 * number : 4 * number + 4]
            card |= {f"Counter{number}": counter[:3], f"Tearing{number}": counter[3:]}
    document = {
        "Created": _CREATOR,
        "FileType": filetype,
        "Card": card,
        "blocks": dict(enumerate(dump.rows)),
        **unknown_field.rendered(dump, dump.gaps),
    }
    text = json.dumps(document, indent=2, default=lambda data: data.hex().upper())
    return Rendering(f"{text}\n".encode(), dump.gaps, values)


def _values(text: str) -> Iterator[tuple[str, Line]]:
    """Yield each value of valid JSON text with its dotted path and its line number.

    The standard `json` module reports neither line numbers nor duplicate names.
    """
    # Each level is a name in an object, an index in an array, or None while a name is expected.
    path: list[str | int | None] = []
    number = 1
    for token in _TOKEN.findall(text):
        if token == "\n":
            number += 1
        elif token in ("{", "["):
            path.append(None if token == "{" else 0)
            if len(path) > _DEEPEST:
                raise Line(number, token).error("the JSON is nested too deeply")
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


def _memory(fields: Fields, unit: int) -> Cells:
    """Return a tag's memory from a Proxmark .json file's numbered blocks, or its `raw` field.

    Old clients write the memory in one piece, as `raw`.
    """
    whole = fields.get("raw")
    return whole.cells("raw", most=_MOST_BYTES) if whole else fields.rows("block", unit)


def _iso15693(fields: Fields, usual_unit: int) -> Dump:
    card = {
        name: value
        for name, sizes in proxmark_iso15693.FIELDS.items()
        if (value := fields.known(f"Card.{name}", *sizes))
    }
    unit = fields.byte("Card.bytesperpage") or usual_unit
    return proxmark_iso15693.dump_from(card, unit, _memory(fields, unit))


def _classic(fields: Fields) -> Dump:
    atqa, cells = fields.known("Card.ATQA", 2), fields.rows("block", BLOCK)
    if cells and len(cells) // BLOCK not in MODELS:
        cells = sized(cells, BLOCK * smallest_model(cells).blocks)
    dump = Dump(
        Kind.CLASSIC,
        cells,
        uid=fields.known("Card.UID", 4, 7, 10),
        atqa=int.from_bytes(atqa, "little") if atqa else None,
        sak=fields.byte("Card.SAK"),
    )
    return _with_sector_keys(dump, fields)


def _with_sector_keys(dump: Dump, fields: Fields) -> Dump:
    """Fill in a MIFARE Classic dump's missing keys from a Proxmark .json file's `SectorKeys`.

    Where the two disagree, the key in the sector trailer is kept and a note says so.
    """
    cells, differing = list(dump.cells), []
    for block in range(len(cells) // BLOCK):
        if block != trailer_of(block):
            continue
        for letter, key in (("A", KEY_A), ("B", KEY_B)):
            span = slice(BLOCK * block + key.start, BLOCK * block + key.stop)
            listed = fields.known(f"SectorKeys.{sector_of(block)}.Key{letter}", 6)
            if listed and any(listed):
                if not any(cells[span]):
                    cells[span] = listed
                elif cells[span] != list(listed):
                    differing.append(span.start)
    if differing:
        dump = dump.noting(f"the keys in {dump.rows_at(differing)} count, and not SectorKeys")
    return replace(dump, cells=tuple(cells))


def _tag(fields: Fields) -> Dump:
    dump = Dump(
        Kind.TYPE_2,
        fields.rows("block", PAGE),
        uid=fields.known("Card.UID", 4, 7, 8, 9, 10),
        version=fields.known("Card.Version", 8) or bytes(8),
        signature=fields.known("Card.Signature", 32),
        counters=b"".join(
            (fields.known(f"Card.Counter{n}", 3) or bytes(3))
            + (fields.known(f"Card.Tearing{n}", 1) or bytes(1))
            for n in range(3)
        ),
    )
    return raw.with_pack(dump, fields.known("Card.Pack", 2) or b"")
