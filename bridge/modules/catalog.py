"""Lists the modules that the bridge can drive, by the names that --module takes."""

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
    """Return the key in `DRIVERS`, or `AUTO`, for a module name that the user has typed.

    The name that is printed on the board is accepted too. Raises BridgeError for an unknown name.
    """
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
    """Return the titles of the modules that can carry an APDU and a response of so many bytes."""
    return [
        driver.title
        for driver in DRIVERS.values()
        if apdu <= driver.max_apdu and reply <= driver.max_reply
    ]


def in_search_order(names: Iterable[str]) -> list[str]:
    """Sort module names into the order in which to probe a port for those modules.

    Modules that another's frames could harm or confuse come first. The rest keep their order,
    because an eNetPad has a PN53x inside and might pass for a PN532.
    """

    def rank(name: str) -> tuple[bool, bool]:
        return not DRIVERS[name].must_be_ruled_out, not DRIVERS[name].takes_any_byte

    return sorted(names, key=rank)


def mistaken(port: str, named: str, found: str) -> BridgeError:
    """Return the error for a port on which another module answers than the user has named."""
    return BridgeError(
        f"The module on {port} is no {DRIVERS[named].title}: "
        f"it answers as {DRIVERS[found].title}. Use --module {found}."
    )
