"""Finds out which module is on an I2C or SPI bus.

Other devices may share the bus, so each kind of chip is asked only at its own address.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

from bridge.errors import BridgeError, NotThereYet
from bridge.modules.catalog import AUTO, DRIVERS, in_search_order, mistaken
from bridge.modules.connecting.symptoms import Tap
from bridge.modules.driver import Driver
from bridge.modules.wiring import FIRST_REPLY_DELAY, Wiring
from bridge.wire.bus import I2C_ADDRESSES, Bus, I2cBus, I2cDevice, SpiBus, SpiDevice
from ifd.module import Clock

_EEPROM_ADDRESSES = range(0x50, 0x58)
"""The I2C addresses of EEPROMs, which would store any frame that is sent to them."""
_PAUSE = 0.05


def search_bus(
    wiring: Wiring,
    bus: I2cBus | SpiBus,
    clock: Clock,
    spi_clocks: Sequence[int],
    is_busy: Callable[[], bool] | None = None,
) -> tuple[str, Driver]:
    """Find the RFID module on an I2C or SPI bus, and return its name and its driver.

    Raises NotThereYet if none answers, and BridgeError if its I2C address is in use or another
    module answers than the user has named.
    """
    kind = Bus.I2C if isinstance(bus, I2cBus) else Bus.SPI
    names = candidates(wiring, kind)
    taken: dict[str, BridgeError] = {}

    def ask(name: str, through: Any, hertz: int) -> Driver | None:
        wire: I2cDevice | SpiDevice = SpiDevice(through, hertz, is_busy)
        if kind is Bus.I2C:
            address = address_of(wiring, name)
            try:
                through.claim(address)
            except BridgeError as error:
                taken[name] = error
                return None
            # Until one has answered, any of the modules with this address may be there.
            pause = max(
                _pause_of(wiring, each) for each in names if address_of(wiring, each) == address
            )
            wire = I2cDevice(through, address, clock, pause)
        driver = DRIVERS[name](wire, clock, wiring.options)
        if not driver.answers():
            return None
        if isinstance(wire, I2cDevice):
            wire.pause = _pause_of(wiring, name)
        return driver

    at_risk = [name for name, it in DRIVERS.items() if it.must_be_ruled_out and kind in it.buses]
    tries = list(product(spi_clocks if kind is Bus.SPI else [0], dict.fromkeys(at_risk + names)))
    last_start, is_last = clock.now() + FIRST_REPLY_DELAY, False
    while len(taken) < len(names) and not is_last:
        is_last = clock.now() >= last_start
        for hertz, name in tries:
            if driver := ask(name, bus, hertz):
                if name not in names:
                    raise mistaken(wiring.port, wiring.module, name)
                return name, driver
        clock.sleep(_PAUSE)
    if taken:
        raise next(iter(taken.values()))
    tap = Tap(bus, kind)
    for name in names:
        ask(name, tap, spi_clocks[-1])
    raise _silence(wiring, kind, names, tap.diagnosis([DRIVERS[name] for name in names]))


def candidates(wiring: Wiring, bus: Bus) -> list[str]:
    """Return the names of the modules to look for on an I2C or SPI bus, in the order to try.

    Raises BridgeError for options that do not fit the bus, or that could overwrite an EEPROM.
    """
    address = wiring.options.address
    if wiring.baud:
        raise BridgeError(f"{bus} has no baud rate. Leave --baud out.")
    if address and bus is Bus.SPI:
        raise BridgeError(
            "SPI has no addresses: each select line has a device. Leave --address out."
        )
    if address and address not in I2C_ADDRESSES:
        raise BridgeError(
            f"An I2C address is 08 to 77, not {address:02X}. Halve one of eight bits."
        )
    if wiring.module == AUTO:
        names = in_search_order(name for name, driver in DRIVERS.items() if bus in driver.buses)
        names = [name for name in names if DRIVERS[name].i2c_address not in _EEPROM_ADDRESSES]
    elif bus in DRIVERS[wiring.module].buses:
        names = [wiring.module]
    else:
        driver = DRIVERS[wiring.module]
        instead = "a serial port" if driver.factory_rates else f"its {driver.buses[0]} bus"
        raise BridgeError(f"The {driver.title} has no {bus}. Give {instead}.")
    if address in _EEPROM_ADDRESSES and DRIVERS[names[0]].i2c_address not in _EEPROM_ADDRESSES:
        raise BridgeError(
            f"An EEPROM may be at address {address:02X}. For a YW-204, add --module yw204."
        )
    return names


def address_of(wiring: Wiring, name: str) -> int:
    """Return the I2C address at which to look for a module: the user's, or else its usual one."""
    return wiring.options.address or DRIVERS[name].i2c_address


def _pause_of(wiring: Wiring, name: str) -> float:
    return DRIVERS[name].i2c_pause if wiring.i2c_pause is None else wiring.i2c_pause


def _silence(wiring: Wiring, bus: Bus, names: list[str], diagnosis: str) -> NotThereYet:
    tried = "; ".join(
        DRIVERS[name].title + (f" at {address_of(wiring, name):02X}" if bus is Bus.I2C else "")
        for name in names
    )
    skips_yw204 = bus is Bus.I2C and wiring.module == AUTO
    if skips_yw204:  # In the same sentence, since `doctor` shows the last one as the fix.
        diagnosis = diagnosis.removesuffix(".") + "; a YW-204 needs --module yw204."
    return NotThereYet(f"No answer on {wiring.port}. Tried: {tried}. {diagnosis}")
