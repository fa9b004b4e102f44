"""This file reads Flipper Zero's .nfc, versions 2 to 4, and writes version 4.

Each line has the form `Name: value`.
"""

import re

from bridge.sim.card_files import unknown_field
from bridge.sim.card_files.block_tag_dump import LARGEST_BLOCK, MOST_BLOCKS, ST25TB_BLOCKS
from bridge.sim.card_files.classic_dump import KEY_A, KEY_B
from bridge.sim.card_files.dump import (
    BLOCK,
    PAGE,
    Cells,
    Dump,
    Kind,
    Rendering,
    joined,
    sized,
    unknown,
)
from bridge.sim.card_files.messages import CARDS, FORMATS
from bridge.sim.card_files.text import Fields, Line
from bridge.sim.card_files.type_2_dump import TYPES as _TAG_TYPES
from bridge.sim.cards.classic import MODELS, sector_of, trailer_of

FIRST_FIELDS = re.compile(r"(filetype|device\s+type)\s*:", re.IGNORECASE)

_FILETYPE = "Flipper NFC device"
_CLASSIC, _TAG = "Mifare Classic", "NTAG/Ultralight"
_CLASSIC_TYPES = {20: "MINI", 64: "1K", 256: "4K"}
_ISO15693_DEVICES = ("ISO15693-3", "ISO15693", "SLIX")
_ST25TB_TYPE, _SYSTEM_BLOCK = "ST25TB Type", "System OTP Block"
_ST25TB_TYPES = {"512AC": 16, "512AT": 16, "X512": 16, "2K": 64, "4K": 128, "X4K": 128}
_BOOLEAN = ("true", "false")
# A SLIX's lines in the firmware's order, each with its size in bytes or its allowed words.
_SLIX_LINES: dict[str, int | tuple[str, ...]] = {
    "Capabilities": ("Default", "AcceptAllPasswords"),
    **{f"Password {use}": 4 for use in ("Read", "Write", "Privacy", "Destroy", "EAS")},
    "Signature": 32,
    "Privacy Mode": _BOOLEAN,
    "Protection Pointer": 1,
    "Protection Condition": 1,
    "Lock EAS": _BOOLEAN,
    "Lock PPL": _BOOLEAN,
}
_NXP = 0x04


def parse(lines: list[Line]) -> Dump:
    """Read the lines of a Flipper Zero .nfc file into a card dump, or raise ValueError."""
    fields = Fields(_field(line) for line in lines if ":" in line.text)
    filetype = fields.require("Filetype")
    if not filetype.says(_FILETYPE):
        raise filetype.error(f"{filetype.name('this Filetype')} cannot be loaded, only {FORMATS}")
    version_line = fields.require("Version")
    version = version_line.integer("Version", 255)
    if not 2 <= version <= 4:
        raise version_line.error(f"the format's version is {version}, not 2, 3 or 4")
    device = fields.require("Device type")
    kind = fields.require(f"{_TAG} type") if device.says(_TAG) else device
    known = (_CLASSIC, "ST25TB", *_ISO15693_DEVICES, *_TAG_TYPES.values())
    if not (name := next(filter(kind.says, known), None)):
        raise kind.error(f"{kind.name('this type of card')} cannot be loaded, only {CARDS}")
    # The lines' form is checked after the card's type, because files of other cards have free text.
    if stray := next((line for line in lines if ":" not in line.text), None):
        raise stray.error("this is not of the form Name: value")
    if name == _CLASSIC:
        dump = _classic(fields, version)
    elif name == "ST25TB":
        dump = _st25tb(fields)
    elif name in _ISO15693_DEVICES:
        dump = _iso15693(fields, name)
    else:
        dump = _tag(fields, version, _size(kind, _TAG_TYPES))
    return unknown_field.applied(dump, fields)


def render(dump: Dump) -> Rendering:
    """Return a card dump as a Flipper Zero .nfc file of version 4."""
    gaps = dump.gaps
    if dump.kind is Kind.ISO15693:
        lines = _iso15693_lines(dump)
    elif dump.kind is Kind.ST25TB:
        lines = _st25tb_lines(dump)
    elif dump.kind is Kind.CLASSIC:
        lines, gaps = _classic_lines(dump), []
    else:
        known = (n // PAGE + 1 for n, cell in enumerate(dump.cells) if cell is not None)
        read = max(known, default=0)
        lines, gaps = _tag_lines(dump, read), [n for n in gaps if n < PAGE * read]
    # The firmware reads the lines in this order only.
    lines = {"Filetype": _FILETYPE, "Version": 4, **lines, **unknown_field.rendered(dump, gaps)}
    text = "".join(
        f"{name}: {value.hex(' ').upper() if isinstance(value, bytes) else value}\n"
        for name, value in lines.items()
    )
    return Rendering(text.encode(), gaps, dump.invented)


def _field(line: Line) -> tuple[str, Line]:
    name, _, value = line.text.partition(":")
    return name, Line(line.number, value.strip())


def _size(kind: Line, types: dict[int, str]) -> int:
    for size, name in types.items():
        if kind.says(name):
            return size
    raise kind.error(f"this type cannot be loaded, only {', '.join(types.values())}")


def _type_a_lines(dump: Dump, device: str) -> dict[str, object]:
    atqa, sak = (dump.atqa or 0).to_bytes(2), bytes([dump.sak or 0])
    return {"Device type": device, "UID": dump.uid, "ATQA": atqa, "SAK": sak}


def _classic(fields: Fields, version: int) -> Dump:
    stated = _size(fields.require(f"{_CLASSIC} type"), _CLASSIC_TYPES)
    cells = fields.rows("block", BLOCK)
    blocks = min(each for each in MODELS if each >= max(stated, len(cells) // BLOCK))
    atqa = fields.known("ATQA", 2)
    dump = Dump(
        Kind.CLASSIC,
        _without_unfound_keys(sized(cells, BLOCK * blocks), fields),
        zeros_are_real=fields.integer("Data format version", 2, default=1) == 2,
        uid=fields.known("UID", 4, 7, 10),
        atqa=int.from_bytes(atqa, "little" if version == 2 else "big") if atqa else None,
        sak=fields.byte("SAK"),
    )
    return dump if blocks == stated else dump.noting("its blocks count, and not its stated type")


def _without_unfound_keys(cells: Cells, fields: Fields) -> Cells:
    """Mark as unknown the MIFARE Classic keys that a Flipper Zero file lists as not found.

    The oldest version of that file format does not write `??` for an unknown byte. It has bit masks
    instead, with a bit set for each sector whose key was found.
    """
    result = list(cells)
    for name, key in (("Key A map", KEY_A), ("Key B map", KEY_B)):
        if found := fields.known(name, 8):
            for block in {trailer_of(block) for block in range(len(cells) // BLOCK)}:
                if not int.from_bytes(found) & (1 << sector_of(block)):
                    result[BLOCK * block + key.start : BLOCK * block + key.stop] = unknown(6)
    return tuple(result)


def _classic_lines(dump: Dump) -> dict[str, object]:
    rows = dump.hex_rows("??", " ")
    if len(rows) not in _CLASSIC_TYPES:
        raise ValueError(f"an .nfc file cannot hold a Classic of {len(rows)} blocks: use .json")
    lines = _type_a_lines(dump, _CLASSIC)
    lines |= {f"{_CLASSIC} type": _CLASSIC_TYPES[len(rows)], "Data format version": 2}
    return lines | {f"Block {number}": row for number, row in enumerate(rows)}


def _tag(fields: Fields, version: int, stated: int) -> Dump:
    """Read the fields of a Flipper file of an Ultralight or NTAG into a card dump."""
    cells = fields.rows("page", PAGE)
    total = max(fields.integer("Pages total", 256, default=stated), len(cells) // PAGE)
    if total not in _TAG_TYPES:
        total = max(total, stated)
    read = fields.integer("Pages read", 256, default=total)
    # Pages that the Flipper did not read are zeros, unless somebody has filled them in.
    pages = [cells[start : start + PAGE] for start in range(0, len(cells), PAGE)]
    pages[read:] = [page if any(page) else unknown(PAGE) for page in pages[read:]]
    dump = Dump(
        Kind.TYPE_2,
        sized(joined(pages), PAGE * total),
        # From version 4 on, a password that was not found is not among the pages read.
        zeros_are_real=version == 4,
        uid=fields.known("UID", 4, 7, 8, 9, 10),
        version=fields.known("Mifare version", 8) or bytes(8),
        signature=fields.known("Signature", 32),
        counters=b"".join(
            fields.integer(f"Counter {n}", 0xFFFFFF, default=0).to_bytes(3, "little")
            + bytes([fields.byte(f"Tearing {n}") or 0])
            for n in range(3)
        ),
        failed_logins=fields.integer("Failed authentication attempts", 0xFFFFFFFF, default=0),
    )
    if any(map(any, pages[read:])):
        dump = dump.noting(f"the data after its {read} pages read is taken as it stands")
    return dump if total == stated else dump.noting("its pages count, and not its stated type")


def _tag_lines(dump: Dump, read: int) -> dict[str, object]:
    rows, lines = dump.rows, _type_a_lines(dump, _TAG)
    lines |= {"Data format version": 2, f"{_TAG} type": _TAG_TYPES[len(rows)]}
    lines |= {"Signature": dump.signature or bytes(32), "Mifare version": dump.version}
    for number in range(3):
        counter = dump.counters[4 * number : 4 * number + 4]
        lines[f"Counter {number}"] = int.from_bytes(counter[:3], "little")
        lines[f"Tearing {number}"] = counter[3:]
    lines |= {"Pages total": len(rows), "Pages read": read}
    lines |= {f"Page {n}": row if n < read else bytes(PAGE) for n, row in enumerate(rows)}
    return lines | {"Failed authentication attempts": dump.failed_logins}


def _iso15693(fields: Fields, device: str) -> Dump:
    stated_unit = fields.byte("Block Size")
    unit = PAGE if stated_unit is None else stated_unit
    count = fields.integer("Block Count", MOST_BLOCKS, default=0)
    content = fields.get("Data Content")
    cells = content.cells("Data Content", most=MOST_BLOCKS * LARGEST_BLOCK) if content else ()
    status = fields.get("Security Status")
    locks = status.cells("Security Status", most=MOST_BLOCKS + 1) if status else ()
    bits = [fields.choice(f"Lock {name}", _BOOLEAN) == "true" for name in ("DSFID", "AFI")]
    if len(locks) == count + 1 and not fields.get("Lock DSFID"):
        # Old firmware puts the locks of the DSFID and the AFI in a byte before the blocks' locks.
        bits, locks = [bool((locks[0] or 0) & bit) for bit in (1, 2)], locks[1:]
    kept = _slix_values(fields) | ({"Device type": device} if device == "SLIX" else {})
    dump = Dump(
        Kind.ISO15693,
        sized(cells, max(len(cells), unit * count)),
        unit,
        uid=_reversed_uid(fields),
        dsfid=fields.byte("DSFID"),
        afi=fields.byte("AFI"),
        ic_reference=fields.byte("IC Reference"),
        locked_blocks=frozenset(n for n, on in enumerate(locks) if on) if locks else None,
        dsfid_locked=bits[0],
        afi_locked=bits[1],
        kept=kept,
    )
    if len(cells) > unit * count:
        dump = dump.noting("its Data Content counts, and not its Block Count")
    if 0 < len(locks) < count:
        dump = dump.noting(f"the blocks from {len(locks)} on are taken as not locked")
    if kept.get("Privacy Mode") == "true" or kept.get("Protection Condition", "00") != "00":
        dump = dump.noting("its passwords are not simulated, so the tag is open")
    return dump


def _slix_values(fields: Fields) -> dict[str, str]:
    lines = {
        name: fields.choice(name, form)
        if isinstance(form, tuple)
        else (fields.known(name, form) or b"").hex(" ").upper()
        for name, form in _SLIX_LINES.items()
    }
    return {name: value for name, value in lines.items() if value}


def _iso15693_lines(dump: Dump) -> dict[str, object]:
    uid, blocks = (dump.uid or b"")[::-1], len(dump.cells) // dump.unit
    lines: dict[str, object] = {
        "Device type": "SLIX" if dump.kept and uid[1] == _NXP else "ISO15693-3",
        "UID": uid,
    }
    # The firmware leaves out the values that a tag does not report.
    values = {"DSFID": dump.dsfid, "AFI": dump.afi, "IC Reference": dump.ic_reference}
    lines |= {name: bytes([value]) for name, value in values.items() if value is not None}
    lines["Lock DSFID"] = "true" if dump.dsfid_locked else "false"
    lines["Lock AFI"] = "true" if dump.afi_locked else "false"
    lines |= {"Block Count": blocks, "Block Size": bytes([dump.unit]), "Data Content": dump.data}
    if dump.locked_blocks is not None:
        lines["Security Status"] = bytes(block in dump.locked_blocks for block in range(blocks))
    return lines | {name: dump.kept[name] for name in _SLIX_LINES if name in dump.kept}


def _st25tb(fields: Fields) -> Dump:
    kind, cells = fields.choice(_ST25TB_TYPE, tuple(_ST25TB_TYPES)), fields.rows("block", PAGE)
    least = max(_ST25TB_TYPES.get(kind or "", 0), len(cells) // PAGE)
    blocks = min((each for each in ST25TB_BLOCKS if each >= least), default=least)
    line = fields.get(_SYSTEM_BLOCK)
    system = line.cells(_SYSTEM_BLOCK, PAGE) if line else unknown(PAGE)
    kept = {_ST25TB_TYPE: kind} if kind and _ST25TB_TYPES[kind] == blocks else {}
    cells = sized(cells, PAGE * blocks) + system
    dump = Dump(Kind.ST25TB, cells, uid=_reversed_uid(fields), kept=kept)
    return dump if kept else dump.noting(f"a tag of {blocks} blocks is assumed")


def _st25tb_lines(dump: Dump) -> dict[str, object]:
    *rows, system = dump.rows
    usual = next(kind for kind, blocks in _ST25TB_TYPES.items() if blocks == len(rows))
    return {
        "Device type": "ST25TB",
        "UID": (dump.uid or b"")[::-1],
        _ST25TB_TYPE: dump.kept.get(_ST25TB_TYPE, usual),
        **{f"Block {number}": row for number, row in enumerate(rows)},
        _SYSTEM_BLOCK: system,
    }


def _reversed_uid(fields: Fields) -> bytes | None:
    uid = fields.known("UID", 8)
    return uid[::-1] if uid else None
