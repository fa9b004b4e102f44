"""Which module, in which firmware, holds which card. The contract suite runs over these.

`./dev test` takes each bus with a test's first kind of card, and a part of other combinations.
`./dev matrix` takes everything.
"""

import os
from itertools import product

from bridge.modules.catalog import DRIVERS

WHOLE_MATRIX = bool(os.environ.get("WHOLE_MATRIX"))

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
    "pn532": ("pn532", {}),
    "pn532-i2c": ("pn532", {}),
    "pn532-spi": ("pn532", {}),
    "rc522": ("rc522", {}),
    "rc522-i2c": ("rc522", {"version": 0x88}),
    "rc522-spi": ("rc522", {"version": 0x12}),
    "pn5180": ("pn5180", {}),
    "pn5180-busy": ("pn5180", {}),
    "yw204-i2c": ("yw204", {}),
    "yw204-i2c-00": ("yw204", {}),
    "yw204-i2c-ff-repeats": ("yw204", {}),
}
FIRMWARES |= {
    name: (name, {}) for name in DRIVERS if name not in {module for module, _ in FIRMWARES.values()}
}
BUSES = {
    "pn532-i2c": ("i2c", {}),
    "pn532-spi": ("spi", {}),
    "rc522-i2c": ("i2c", {}),
    "rc522-spi": ("spi", {}),
    "pn5180": ("spi", {}),
    "pn5180-busy": ("spi", {}),
    "yw204-i2c": ("i2c", {}),
    "yw204-i2c-00": ("i2c", {"busy": "00"}),
    "yw204-i2c-ff-repeats": ("i2c", {"busy": "ff", "repeats": True}),
}
_MINOR_VARIANTS = ("m102-115200", "m102-short-select", "enetpad-cascade-tag", "yw204-i2c-00")
ON_A_UART = [name for name, driver in DRIVERS.items() if driver.factory_rates]
FRONT_ENDS = ("rc522", "pn5180")
WITH_RAW_FRAMES = ("pn532", *FRONT_ENDS)
SERIAL_FIRMWARES = [each for each in FIRMWARES if each not in BUSES]

CLASSIC = ("classicmini", "classic1k", "classic4k")
TYPE_2 = ("ultralight", "ntag213", "ntag215", "ntag216")

NTAG = ("ntag213", "ntag215", "ntag216")
SMART = ("javacard", "typeb", "fm1208")
VICINITY = ("iso15693", "slix2", "tagit", "st25dv")

_CANNOT_HOLD = {
    "yw204": (*TYPE_2, "ntagi2c", "ultralightc", "felica", "topaz", "tagit", "st25dv"),
    "m102": ("typeb", "felica", *VICINITY, "sr512", "topaz"),
    "enetpad": (*VICINITY, "sr512", "topaz"),
    "pn532": (*VICINITY, "sr512"),
    "rc522": ("typeb", "felica", *VICINITY, "sr512", "topaz"),
    "pn5180": ("sr512", "topaz"),
}


def holders(kind, each_wire=WHOLE_MATRIX):
    """Each module; in the whole matrix, on each of its wires."""
    buses = [each for each, (_, variant) in BUSES.items() if not variant and each not in DRIVERS]
    wired = [*DRIVERS, *(buses if each_wire else ())]
    return [each for each in wired if kind not in _CANNOT_HOLD.get(module_of(each), ())]


def modules_holding(kind):
    return [each for each in holders(kind) if each in DRIVERS]


def module_of(firmware):
    return firmware.partition("-")[0]


def pairs(*kinds):
    """Every firmware with the first kind, and every module with the others."""
    found = []
    for kind in kinds:
        seen = set()
        for firmware, (module, _) in FIRMWARES.items():
            if firmware in _MINOR_VARIANTS and not WHOLE_MATRIX:
                continue
            wired = module, WHOLE_MATRIX and BUSES.get(firmware, [None])[0]
            if module in holders(kind) and (kind == kinds[0] or wired not in seen):
                seen.add(wired)
                found.append(f"{firmware}/{kind}")
    return found


def crossed(first, second):
    """Each value of both at least once; in the whole matrix, each with each."""
    first, second = list(first), list(second)
    if WHOLE_MATRIX:
        return list(product(first, second))
    turns = range(max(len(first), len(second)))
    return [(first[turn % len(first)], second[turn % len(second)]) for turn in turns]


def frames_per_command(module):
    """A bare front end takes about ten transfers where another module takes one frame."""
    return 10 if module in FRONT_ENDS else 1
