"""This file converts Proxmark's fields of an ISO 15693 tag, which its .json and .bin share."""

from collections.abc import Mapping

from bridge.sim.card_files.dump import Cells, Dump, Kind, sized

_DATA, _MOST_IN_V4 = 2048, 160
_PASSWORD = "Password Privacy"
# These give the size of each field in bytes, in the order of the .bin file.
_HEAD = {"uid": 8, "dsfid": 1, "dsfidlock": 1, "afi": 1, "afilock": 1, "bytesperpage": 1}
_TAIL = {"random": 2, "privacypasswd": 4, "state": 4, "modes": 2}
_V4 = _HEAD | {"pagescount": 1, "ic": 1, "locks": _MOST_IN_V4, "data": _DATA} | _TAIL
_V5 = _V4 | {"pagescount": 2, "locks": 256}
_LAYOUTS = (_V4 | {"locks": 64}, _V4 | {"locks": 128}, _V4, _V5)
_BY_SIZE = {sum(layout.values()): layout for layout in _LAYOUTS}
#: The sizes in bytes that each field may have in a .json file.
FIELDS = {name: (size,) for name, size in _V4.items() if name not in ("data", "state", "modes")} | {
    "pagescount": (1, 2),
    "locks": tuple(range(257)),
}


def unpacked(data: bytes) -> Dump | None:
    """Read a Proxmark .bin file of an ISO 15693 tag into a dump. Return None for another file."""
    if len(data) not in _BY_SIZE or data[7] != 0xE0:
        return None
    card = {}
    for name, size in _BY_SIZE[len(data)].items():
        card[name], data = data[:size], data[size:]
    unit = card["bytesperpage"][0]
    return dump_from(card, unit, tuple(card["data"][: unit * _count(card)]))


def packed(dump: Dump) -> bytes:
    """Return an ISO 15693 tag's dump as the bytes of a Proxmark .bin file."""
    card = fields_of(dump) | {"data": dump.data}
    layout = _V5 if is_v5(dump) else _V4
    return b"".join(card.get(name, b"").ljust(size, b"\0") for name, size in layout.items())


def dump_from(card: Mapping[str, bytes], unit: int, cells: Cells) -> Dump:
    """Build an ISO 15693 tag's dump from the fields and the memory bytes in a Proxmark file.

    `unit` is the tag's block size in bytes.
    """
    byte = {name: value[0] for name, value in card.items() if value}
    locks, password = card.get("locks"), card.get("privacypasswd", b"")
    dump = Dump(
        Kind.ISO15693,
        sized(cells, max(len(cells), unit * _count(card))),
        unit,
        uid=card.get("uid"),
        dsfid=byte.get("dsfid"),
        afi=byte.get("afi"),
        ic_reference=byte.get("ic"),
        locked_blocks=frozenset(n for n, on in enumerate(locks) if on) if locks else None,
        dsfid_locked=bool(byte.get("dsfidlock")),
        afi_locked=bool(byte.get("afilock")),
        kept={_PASSWORD: password.hex(" ").upper()} if any(password) else {},
    )
    if 0 < unit * _count(card) < len(cells):
        return dump.noting(f"its {len(cells) // unit} blocks count, and not its pagescount")
    return dump


def fields_of(dump: Dump) -> dict[str, bytes]:
    """Return Proxmark's fields for an ISO 15693 tag's dump, apart from the memory.

    Raise ValueError if the tag is too large for Proxmark's files.
    """
    if len(dump.cells) > _DATA:
        raise ValueError(f"Proxmark's files hold at most {_DATA} bytes of a tag: use .nfc")
    blocks = len(dump.cells) // dump.unit
    return {
        "uid": dump.uid or b"",
        "dsfid": bytes([dump.dsfid or 0]),
        "dsfidlock": bytes([dump.dsfid_locked]),
        "afi": bytes([dump.afi or 0]),
        "afilock": bytes([dump.afi_locked]),
        "bytesperpage": bytes([dump.unit]),
        "pagescount": blocks.to_bytes(2 if is_v5(dump) else 1, "little"),
        "ic": bytes([dump.ic_reference or 0]),
        "locks": bytes(block in (dump.locked_blocks or ()) for block in range(blocks)),
        "random": bytes(2),
        "privacypasswd": bytes.fromhex(dump.kept.get(_PASSWORD, "00000000")),
        "state": bytes(1),
    }


def filled_values(dump: Dump) -> tuple[str, ...]:
    """Name the values, such as the AFI, that an ISO 15693 tag's dump lacks.

    A Proxmark file must have them, so defaults are saved in their place.
    """
    values = {
        "DSFID": dump.dsfid,
        "AFI": dump.afi,
        "IC reference": dump.ic_reference,
        "block locks": dump.locked_blocks,
    }
    return (*dump.invented, *(name for name, value in values.items() if value is None))


def is_v5(dump: Dump) -> bool:
    """Return whether an ISO 15693 tag has too many blocks for version 4 of Proxmark's format.

    Version 5 is written only then, because older clients read only version 4.
    """
    return len(dump.cells) // dump.unit > _MOST_IN_V4


def _count(card: Mapping[str, bytes]) -> int:
    return int.from_bytes(card.get("pagescount", b""), "little")
