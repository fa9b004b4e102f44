"""The modules that the bridge can drive."""

import re
from collections.abc import Iterable

from bridge.errors import BridgeError
from bridge.modules.driver import Driver
from bridge.modules.enetpad.driver import ENetPad
from bridge.modules.m102.driver import M102
from bridge.modules.pn532.driver import Pn532
from bridge.modules.pn5180.driver import Pn5180
from bridge.modules.rc522.driver import Rc522
from bridge.modules.yw204.driver import Yw204

DRIVERS: dict[str, type[Driver]] = {
    "yw204": Yw204,
    "m102": M102,
    "enetpad": ENetPad,
    "pn532": Pn532,
    "rc522": Rc522,
    "pn5180": Pn5180,
}

AUTO = "auto"


def module_named(typed: str) -> str:
    """Its key in DRIVERS, or AUTO, from that or from the name that is printed on it."""
    names = {AUTO: AUTO, "rs232enetpad": "enetpad", "mfrc522": "rc522", "rfidrc522": "rc522"}
    for name, driver in DRIVERS.items():
        names |= {name: name, _plain(driver.title): name}
    if (found := names.get(_plain(typed))) is None:
        choices = ", ".join((*DRIVERS, AUTO))
        raise BridgeError(f"There is no module {typed!r}. Choose from {choices}.")
    return found


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def carriers(apdu: int, reply: int) -> list[str]:
    """The titles of the modules that carry an APDU and a reply of these lengths."""
    return [
        driver.title
        for driver in DRIVERS.values()
        if apdu <= driver.max_apdu and reply <= driver.max_reply
    ]


def in_search_order(names: Iterable[str]) -> list[str]:
    """Otherwise the table's: an eNetPad has a PN53x inside, and might pass for one."""

    def rank(name: str) -> tuple[bool, bool]:
        return not DRIVERS[name].must_be_ruled_out, not DRIVERS[name].takes_any_byte

    return sorted(names, key=rank)


def mistaken(port: str, named: str, found: str) -> BridgeError:
    """The error for a module that is not the one that the owner has named."""
    return BridgeError(
        f"The module on {port} is no {DRIVERS[named].title}: "
        f"it answers as {DRIVERS[found].title}. Use --module {found}."
    )
