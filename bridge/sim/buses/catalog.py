"""This file says which simulated module has a port on which bus, and connects the two."""

import math
from collections.abc import Callable
from typing import Any

from bridge.sim.buses.i2c import I2cBus, I2cDevice
from bridge.sim.buses.spi import SpiBus, SpiDevice
from bridge.sim.line import Line
from bridge.sim.modules.pn532 import i2c as pn532_i2c
from bridge.sim.modules.pn532.chip import Pn532
from bridge.sim.modules.pn532.spi import Pn532Spi
from bridge.sim.modules.pn5180.chip import Pn5180
from bridge.sim.modules.pn5180.spi import Pn5180Spi
from bridge.sim.modules.rc522 import ports as rc522_ports
from bridge.sim.modules.rc522.chip import Rc522
from bridge.sim.modules.yw204 import i2c as yw204_i2c
from bridge.sim.modules.yw204.firmware import Yw204
from bridge.sim.timing import Clock

NODE_NAMES = {"spi": "spidev0.0", "i2c": "i2c-1"}
I2C_PORTS: dict[type, tuple[int, Callable[..., I2cDevice]]] = {
    Pn532: (pn532_i2c.ADDRESS, pn532_i2c.Pn532I2c),
    Rc522: (rc522_ports.ADDRESS, rc522_ports.Rc522I2c),
    Yw204: (yw204_i2c.ADDRESS, yw204_i2c.Yw204I2c),
}
SPI_PORTS: dict[type, Callable[..., SpiDevice]] = {
    Pn532: Pn532Spi,
    Pn5180: Pn5180Spi,
    Rc522: rc522_ports.Rc522Spi,
}


def connect(line: Line, bus: str, clock: Clock, **variant: Any) -> I2cBus | SpiBus:
    """Create a simulated "i2c" or "spi" bus, and attach the simulated reader `line.module` to it.

    The reader's hardware variant (its `board`) supplies the default settings. Of the keyword
    arguments, an I2C bus takes `address`, `hertz`, `pause` and `wedges`, an SPI bus takes
    `late_above` and `lowest_hertz`, and the reader's bus port takes the rest. Raises ValueError if
    the reader or its hardware variant cannot be used on the bus.
    """
    kind, board = type(line.module), line.module.board
    if not ((bus == "i2c" and kind in I2C_PORTS) or (bus == "spi" and kind in SPI_PORTS)):
        wires = kind.board.wires
        only = f": it has only {wires[0].upper()}" if len(wires) == 1 else ""
        raise ValueError(f"the simulated {kind.__name__} has no port for {bus!r}{only}")
    board.require_wire(bus)
    line.module.field.clock = clock.now
    variant = {**board.bus_variant, **variant}
    return _on_i2c(line, clock, **variant) if bus == "i2c" else _on_spi(line, clock, **variant)


def _on_i2c(
    line: Line,
    clock: Clock,
    address: int | None = None,
    hertz: int = 100_000,
    pause: float = 0.0,
    wedges: bool = False,
    **variant: Any,
) -> I2cBus:
    usual_address, port = I2C_PORTS[type(line.module)]
    bus = I2cBus(
        clock,
        hertz=hertz,
        wire_time=line.wire_time,
        pause=pause,
        wedges=wedges,
        power_cycles=lambda: line.module.restarts,
        spent=line.module.spent,
    )
    bus.attach(usual_address if address is None else address, port(line, **variant))
    return bus


def _on_spi(
    line: Line, clock: Clock, late_above: float = math.inf, lowest_hertz: int = 0, **variant: Any
) -> SpiBus:
    port = SPI_PORTS[type(line.module)](line, **variant)
    return SpiBus(
        clock,
        port,
        wire_time=line.wire_time,
        late_above=late_above,
        lowest_hertz=lowest_hertz,
        spent=line.module.spent,
    )
