"""Which module is on a bus. Other devices live there, so each chip is asked only at its address."""

from bridge.errors import BridgeError, NotThereYet
from bridge.modules.catalog import AUTO, DRIVERS, in_search_order
from bridge.modules.driver import Driver
from bridge.modules.wiring import FIRST_REPLY_DELAY, Wiring
from bridge.wire.bus import I2C_ADDRESSES, Bus, I2cBus, I2cDevice, SpiBus, SpiDevice
from ifd.module import Clock

_EEPROM_ADDRESSES = range(0x50, 0x58)
"""Any frame would be written into an EEPROM there."""
_PAUSE = 0.05
_SWITCHES = {Bus.I2C: "1 on and 2 off", Bus.SPI: "1 off and 2 on"}


def search_bus(wiring: Wiring, bus: I2cBus | SpiBus, clock: Clock) -> tuple[str, Driver]:
    kind = Bus.I2C if isinstance(bus, I2cBus) else Bus.SPI
    names = candidates(wiring, kind)
    taken: dict[str, BridgeError] = {}
    last_start = clock.now() + FIRST_REPLY_DELAY
    while len(taken) < len(names):
        is_last = clock.now() >= last_start
        for name in names:
            try:
                wire = _wire_to(bus, address_of(wiring, name))
            except BridgeError as error:
                taken[name] = error
                continue
            if (driver := DRIVERS[name](wire, clock, wiring.options)).answers():
                return name, driver
        if is_last:
            break
        clock.sleep(_PAUSE)
    raise next(iter(taken.values()), None) or _silence(wiring, kind, names)


def candidates(wiring: Wiring, bus: Bus) -> list[str]:
    """Raises BridgeError for what cannot be, or would do harm."""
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
        raise BridgeError(f"The {DRIVERS[wiring.module].title} has no {bus}. Give a serial port.")
    if address in _EEPROM_ADDRESSES and DRIVERS[names[0]].i2c_address not in _EEPROM_ADDRESSES:
        raise BridgeError(
            f"An EEPROM may be at address {address:02X}. For a YW-204, add --module yw204."
        )
    return names


def address_of(wiring: Wiring, name: str) -> int:
    return wiring.options.address or DRIVERS[name].i2c_address


def _wire_to(bus: I2cBus | SpiBus, address: int) -> I2cDevice | SpiDevice:
    if isinstance(bus, SpiBus):
        return SpiDevice(bus)
    bus.claim(address)
    return I2cDevice(bus, address)


def _silence(wiring: Wiring, bus: Bus, names: list[str]) -> NotThereYet:
    tried = "; ".join(
        DRIVERS[name].title + (f" at {address_of(wiring, name):02X}" if bus is Bus.I2C else "")
        for name in names
    )
    hint = f", and that a PN532's switches select {bus} ({_SWITCHES[bus]})" * ("pn532" in names)
    if bus is Bus.I2C and wiring.module == AUTO:
        hint += "; a YW-204 needs --module yw204"
    return NotThereYet(f"No answer on {wiring.port}. Tried: {tried}. Check power and wires{hint}.")
