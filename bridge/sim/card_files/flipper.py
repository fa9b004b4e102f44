"""Flipper Zero .nfc, versions 2 to 4: lines of `Name: value`."""

import re
from dataclasses import replace

from bridge.sim.card_files.classic_dump import KEY_A, KEY_B
from bridge.sim.card_files.dump import BLOCK, PAGE, Cells, Dump, unknown
from bridge.sim.card_files.fields import Fields
from bridge.sim.card_files.text import Line
from bridge.sim.cards.classic import sector_of, trailer_of

_FILETYPE = "Flipper NFC device"
_CLASSIC, _TAG = "Mifare Classic", "NTAG/Ultralight"
_CLASSIC_TYPES = {20: "MINI", 64: "1K", 256: "4K"}
# It files an NTAG210 or 212 under the Ultralight of the same size.
_TAG_TYPES = {
    16: "Mifare Ultralight",
    20: "Mifare Ultralight 11",
    41: "Mifare Ultralight 21",
    42: "NTAG203",
    45: "NTAG213",
    135: "NTAG215",
    231: "NTAG216",
}
_START = re.compile(r"(filetype|device\s+type)\s*:", re.IGNORECASE)
_SAFE_TO_QUOTE = re.compile(
    r"(mifare|ntag|iso|felica|slix|st25|uid|bank|emv)[\w /-]{0,16}", re.IGNORECASE
)


def recognises(lines: list[Line]) -> bool:
    return any(_START.match(line.text) for line in lines)


def parse(lines: list[Line]) -> Dump:
    fields = Fields(map(_field, lines))
    if not _says(filetype := fields.require("Filetype"), _FILETYPE):
        raise filetype.error(f"the Filetype is not {_FILETYPE}")
    version = (line := fields.require("Version")).integer("Version", 255)
    if not 2 <= version <= 4:
        raise line.error(f"the format's version is {version}, not 2, 3 or 4")
    device = fields.require("Device type")
    if _says(device, _CLASSIC):
        dump, uid = _classic(fields, version), fields.known("UID", 4, 7)
    else:
        kind = fields.require(f"{_TAG} type") if _says(device, _TAG) else device
        dump, uid = _tag(fields, version, kind), fields.known("UID", 7)
    return replace(dump, uid=uid, uid_line=fields.require("UID").number if uid else 0)


def render(dump: Dump) -> bytes:
    rows = dump.rows
    types, device = (_CLASSIC_TYPES, _CLASSIC) if dump.unit == BLOCK else (_TAG_TYPES, _TAG)
    if len(rows) not in types:
        raise ValueError(f"an .nfc file cannot hold a Classic of {len(rows)} blocks: use .json")
    # The firmware reads the lines in this order only.
    fields: dict[str, object] = {
        "Filetype": _FILETYPE,
        "Version": 4,
        "Device type": device,
        "UID": dump.uid,
        "ATQA": (dump.atqa or 0).to_bytes(2),
        "SAK": bytes([dump.sak or 0]),
    }
    if dump.unit == BLOCK:
        fields |= {f"{_CLASSIC} type": types[len(rows)], "Data format version": 2}
        fields |= {f"Block {number}": row for number, row in enumerate(rows)}
    else:
        fields |= {"Data format version": 2, f"{_TAG} type": types[len(rows)]}
        fields |= {"Signature": dump.signature, "Mifare version": dump.version}
        for number, counter in enumerate((0, 0, dump.counter)):
            fields |= {f"Counter {number}": counter, f"Tearing {number}": b"\0"}
        fields |= {"Pages total": len(rows), "Pages read": len(rows)}
        fields |= {f"Page {number}": row for number, row in enumerate(rows)}
        fields["Failed authentication attempts"] = dump.failed_logins
    return "".join(
        f"{name}: {value.hex(' ').upper() if isinstance(value, bytes) else value}\n"
        for name, value in fields.items()
    ).encode()


def _field(line: Line) -> tuple[str, Line]:
    name, colon, value = line.text.partition(":")
    if not colon:
        raise line.error("this is not of the form Name: value")
    return name, Line(line.number, value.strip())


def _says(line: Line, words: str) -> bool:
    return line.text.lower().split() == words.lower().split()


def _size(kind: Line, types: dict[int, str]) -> int:
    for size, name in types.items():
        if _says(kind, name):
            return size
    name = kind.text if _SAFE_TO_QUOTE.fullmatch(kind.text) else "this type of card"
    choices = [*types.values()] if types is _CLASSIC_TYPES else [_CLASSIC, *types.values()]
    raise kind.error(f"{name} cannot be loaded, only {', '.join(choices)}")


def _classic(fields: Fields, version: int) -> Dump:
    kind = fields.require(f"{_CLASSIC} type")
    blocks, cells = _size(kind, _CLASSIC_TYPES), fields.rows("block", BLOCK)
    if len(cells) != BLOCK * blocks:
        raise kind.error(f"this type has {blocks} blocks, but the file has {len(cells) // BLOCK}")
    atqa, sak = fields.known("ATQA", 2), fields.known("SAK", 1)
    return Dump(
        BLOCK,
        _without_unfound_keys(cells, fields),
        zeros_are_real=fields.integer("Data format version", 2, default=1) == 2,
        atqa=int.from_bytes(atqa, "little" if version == 2 else "big") if atqa else None,
        sak=sak[0] if sak else None,
    )


def _without_unfound_keys(cells: Cells, fields: Fields) -> Cells:
    """The first data format has no `??`, but a bit for each sector whose key was found."""
    result = list(cells)
    for name, key in (("Key A map", KEY_A), ("Key B map", KEY_B)):
        if found := fields.known(name, 8):
            for block in {trailer_of(block) for block in range(len(cells) // BLOCK)}:
                if not int.from_bytes(found) >> sector_of(block) & 1:
                    result[BLOCK * block + key.start : BLOCK * block + key.stop] = unknown(6)
    return tuple(result)


def _tag(fields: Fields, version: int, kind: Line) -> Dump:
    pages, cells = _size(kind, _TAG_TYPES), fields.rows("page", PAGE)
    total = fields.integer("Pages total", 256, default=pages)
    # Early firmware called every tag that it did not know an Ultralight.
    if total != pages and pages != min(_TAG_TYPES):
        raise fields.require("Pages total").error(f"line {kind.number} says {pages} pages")
    read = fields.integer("Pages read", total, default=total)
    if not PAGE * read <= len(cells) <= PAGE * total:
        raise kind.error(f"this type has {total} pages, but the file has {len(cells) // PAGE}")
    return Dump(
        PAGE,
        cells[: PAGE * read] + unknown(PAGE * (total - read)),
        # From version 4 on, a password that it did not find is not among the pages read.
        zeros_are_real=version == 4,
        version=fields.known("Mifare version", 8) or bytes(8),
        signature=fields.known("Signature", 32) or bytes(32),
        counter=fields.integer("Counter 2", 0xFFFFFF, default=0),
        failed_logins=fields.integer("Failed authentication attempts", 0xFFFFFFFF, default=0),
    )
