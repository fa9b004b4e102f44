"""A port is opened here by its name, whether it is a serial port, a URL or a bus."""

import stat
from pathlib import Path

from bridge.wire.bus import Bus, I2cBus, I2cDevice, SpiBus, SpiDevice, bus_of
from bridge.wire.port import Port, SerialPort

Opened = Port | I2cBus | SpiBus
Wire = Port | I2cDevice | SpiDevice
"""A wire leads to one module: it is a serial port, or one chip on a bus."""


def open_port(name: str) -> Opened:
    """Open a serial port, URL or bus. Raises BridgeError; NotThereYet if it may still appear."""
    if (bus := bus_of(name)) is None:
        return SerialPort(name)
    if _is_socket(name):
        from bridge.wire.socket_buses import SocketI2c, SocketSpi  # Only simulations need it.

        return SocketI2c(name) if bus is Bus.I2C else SocketSpi(name)
    from bridge.wire.linux_buses import LinuxI2c, LinuxSpi  # A serial bridge needs no periphery.

    return LinuxI2c(name) if bus is Bus.I2C else LinuxSpi(name)


def _is_socket(name: str) -> bool:
    try:
        return stat.S_ISSOCK(Path(name).stat().st_mode)
    except OSError:
        return False


def serial_port(wire: Wire) -> Port | None:
    """Return an RFID module's connection if it is a serial port, or None if it is I2C or SPI."""
    return None if isinstance(wire, (I2cDevice, SpiDevice)) else wire
