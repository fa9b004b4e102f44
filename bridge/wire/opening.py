"""Opening a port by its name, whichever kind it is."""

import stat
from pathlib import Path

from bridge.wire.bus import Bus, I2cBus, I2cDevice, SpiBus, SpiDevice, bus_of
from bridge.wire.port import Port, SerialPort

Opened = Port | I2cBus | SpiBus
Wire = Port | I2cDevice | SpiDevice
"""The way to one module."""


def open_port(name: str) -> Opened:
    """Open a serial port, URL or bus. Raises BridgeError; NotThereYet if it may still appear."""
    if (bus := bus_of(name)) is None:
        return SerialPort(name)
    if _is_socket(name):
        from bridge.wire.socket_buses import SocketI2c, SocketSpi  # Only for the simulator.

        return SocketI2c(name) if bus is Bus.I2C else SocketSpi(name)
    from bridge.wire.linux_buses import LinuxI2c, LinuxSpi  # A serial bridge needs no periphery.

    return LinuxI2c(name) if bus is Bus.I2C else LinuxSpi(name)


def _is_socket(name: str) -> bool:
    try:
        return stat.S_ISSOCK(Path(name).stat().st_mode)
    except OSError:
        return False


def serial_port(wire: Wire) -> Port | None:
    """None on a bus."""
    return None if isinstance(wire, (I2cDevice, SpiDevice)) else wire
