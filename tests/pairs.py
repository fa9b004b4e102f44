"""Which module, in which firmware, holds which card. The contract suite runs over these."""

from bridge.modules.catalog import DRIVERS

FIRMWARES = {
    "m102": ("m102", {}),
    "yw204-17-adds": ("yw204", {"add_opcode": 0x17}),
    "yw204-16-adds": ("yw204", {"add_opcode": 0x16}),
    "m102-115200": ("m102", {"baud": 115200, "reply_address": 0xFFFF}),
    "m102-long-length": ("m102", {"length_size": 2}),
    "m102-short-select": ("m102", {"short_select": True}),
    "enetpad": ("enetpad", {"raw_exchange": True}),
    "enetpad-no-ack": ("enetpad", {"acks": False, "wakes_halted": True, "raw_exchange": True}),
    "enetpad-cascade-tag": ("enetpad", {"cascade_tag": True, "raw_exchange": True}),
}
FIRMWARES |= {
    name: (name, {}) for name in DRIVERS if name not in {module for module, _ in FIRMWARES.values()}
}

CLASSIC = ("classicmini", "classic1k", "classic4k")
TYPE_2 = ("ultralight", "ntag213", "ntag215", "ntag216")

NTAG = ("ntag213", "ntag215", "ntag216")
SMART = ("javacard", "typeb", "fm1208")

_CANNOT_HOLD = {
    "yw204": (*TYPE_2, "ntagi2c", "ultralightc", "felica", "topaz"),
    "m102": ("typeb", "felica", "iso15693", "sr512", "topaz"),
    "enetpad": ("iso15693", "sr512", "topaz"),
    "pn532": ("iso15693", "sr512"),
}


def holders(kind):
    return [name for name in DRIVERS if kind not in _CANNOT_HOLD.get(name, ())]


def pairs(*kinds):
    """Every firmware with the first kind, and every module with the others."""
    found = []
    for kind in kinds:
        seen = set()
        for firmware, (module, _) in FIRMWARES.items():
            if module in holders(kind) and (kind == kinds[0] or module not in seen):
                seen.add(module)
                found.append(f"{firmware}/{kind}")
    return found
