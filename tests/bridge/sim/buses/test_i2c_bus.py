import pytest

from bridge.sim.buses.catalog import connect
from bridge.sim.buses.eeprom import WRITE_TIME, Eeprom
from bridge.sim.catalog import make_module
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock


def test_an_eeprom_beside_a_module_counts_what_reaches_it():
    clock, eeprom = VirtualClock(), Eeprom()
    bus = connect(Line(make_module("pn532")), "i2c", clock, address=0x25, hertz=10_000)
    bus.attach(0x50, eeprom)
    bus.write(0x50, b"\x07ab")
    assert clock.now() == pytest.approx(4 * 9 / 10_000)
    with pytest.raises(OSError):
        bus.read(0x50, 1)
    clock.sleep(WRITE_TIME)
    assert bus.write_read(0x50, b"\0", 8) == b"b" + b"\xff" * 6 + b"a"
    assert bus.read(0x25, 1) == b"\0"
    with pytest.raises(OSError):
        bus.read(0x24, 1)
    assert (eeprom.writes, eeprom.transactions) == (1, 4)
    with pytest.raises(ValueError):
        bus.attach(0x25, eeprom)


@pytest.mark.parametrize(("module", "bus"), [("yw204", "spi"), ("m102", "i2c"), ("pn532", "usb")])
def test_a_module_has_only_its_own_ports(module, bus):
    with pytest.raises(ValueError, match="no port"):
        connect(Line(make_module(module)), bus, VirtualClock())
