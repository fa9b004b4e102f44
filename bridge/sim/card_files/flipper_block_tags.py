"""The lines of a Flipper file that describe an ISO 15693 tag or an ST25TB."""

from bridge.sim.card_files.block_tag_dump import LARGEST_BLOCK, MOST_BLOCKS, ST25TB_BLOCKS
from bridge.sim.card_files.dump import PAGE, Dump, Kind, sized, unknown
from bridge.sim.card_files.fields import Fields

ISO15693_DEVICES = ("ISO15693-3", "ISO15693", "SLIX")

_TYPE, _SYSTEM_BLOCK = "ST25TB Type", "System OTP Block"
_ST25TB_TYPES = {"512AC": 16, "512AT": 16, "X512": 16, "2K": 64, "4K": 128, "X4K": 128}
# In the firmware's order: the size of each value, or the words that it may be.
_BOOLEAN = ("true", "false")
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


def parse_iso15693(fields: Fields, device: str) -> Dump:
    unit = (fields.known("Block Size", 1) or [PAGE])[0]
    count = fields.integer("Block Count", MOST_BLOCKS, default=0)
    content = fields.get("Data Content")
    cells = content.cells("Data Content", most=MOST_BLOCKS * LARGEST_BLOCK) if content else ()
    status = fields.get("Security Status")
    locks = status.cells("Security Status", most=MOST_BLOCKS + 1) if status else ()
    bits = [fields.choice(f"Lock {name}", _BOOLEAN) == "true" for name in ("DSFID", "AFI")]
    if len(locks) == count + 1 and not fields.get("Lock DSFID"):
        # Old firmware puts those two locks first.
        bits, locks = [bool((locks[0] or 0) & bit) for bit in (1, 2)], locks[1:]
    kept = _slix_lines(fields) | ({"Device type": device} if device == "SLIX" else {})
    dump = Dump(
        Kind.ISO15693,
        sized(cells, max(len(cells), unit * count)),
        unit,
        uid=_uid(fields),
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


def parse_st25tb(fields: Fields) -> Dump:
    kind, cells = fields.choice(_TYPE, tuple(_ST25TB_TYPES)), fields.rows("block", PAGE)
    least = max(_ST25TB_TYPES.get(kind or "", 0), len(cells) // PAGE)
    blocks = min((each for each in ST25TB_BLOCKS if each >= least), default=least)
    line = fields.get(_SYSTEM_BLOCK)
    system = line.cells(_SYSTEM_BLOCK, PAGE) if line else unknown(PAGE)
    kept = {_TYPE: kind} if kind and _ST25TB_TYPES[kind] == blocks else {}
    dump = Dump(Kind.ST25TB, sized(cells, PAGE * blocks) + system, uid=_uid(fields), kept=kept)
    return dump if kept else dump.noting(f"a tag of {blocks} blocks is assumed")


def iso15693_lines(dump: Dump) -> dict[str, object]:
    uid, blocks = (dump.uid or b"")[::-1], len(dump.cells) // dump.unit
    lines: dict[str, object] = {
        "Device type": "SLIX" if dump.kept and uid[1] == _NXP else "ISO15693-3",
        "UID": uid,
    }
    # The firmware leaves out what a tag does not tell.
    values = {"DSFID": dump.dsfid, "AFI": dump.afi, "IC Reference": dump.ic_reference}
    lines |= {name: bytes([value]) for name, value in values.items() if value is not None}
    lines["Lock DSFID"], lines["Lock AFI"] = (
        _BOOLEAN[not dump.dsfid_locked],
        _BOOLEAN[not dump.afi_locked],
    )
    lines |= {"Block Count": blocks, "Block Size": bytes([dump.unit]), "Data Content": dump.data}
    if dump.locked_blocks is not None:
        lines["Security Status"] = bytes(block in dump.locked_blocks for block in range(blocks))
    return lines | {name: dump.kept[name] for name in _SLIX_LINES if name in dump.kept}


def st25tb_lines(dump: Dump) -> dict[str, object]:
    *rows, system = dump.rows
    usual = next(kind for kind, blocks in _ST25TB_TYPES.items() if blocks == len(rows))
    return {
        "Device type": "ST25TB",
        "UID": (dump.uid or b"")[::-1],
        _TYPE: dump.kept.get(_TYPE, usual),
        **{f"Block {number}": row for number, row in enumerate(rows)},
        _SYSTEM_BLOCK: system,
    }


def _uid(fields: Fields) -> bytes | None:
    uid = fields.known("UID", 8)
    return uid and uid[::-1]


def _slix_lines(fields: Fields) -> dict[str, str]:
    lines = {
        name: fields.choice(name, form)
        if isinstance(form, tuple)
        else (fields.known(name, form) or b"").hex(" ").upper()
        for name, form in _SLIX_LINES.items()
    }
    return {name: value for name, value in lines.items() if value}
