"""The modules that the bridge can drive."""

from bridge.modules.driver import Driver
from bridge.modules.enetpad import ENetPad
from bridge.modules.m102 import M102
from bridge.modules.pn532 import Pn532
from bridge.modules.yw204 import Yw204

DRIVERS: dict[str, type[Driver]] = {
    "yw204": Yw204,
    "m102": M102,
    "enetpad": ENetPad,
    "pn532": Pn532,
}
