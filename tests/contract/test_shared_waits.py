"""The waits that all modules share, with a chip that needs ten times as long."""

import errno

import pytest

from bridge.modules.wiring import Wiring
from bridge.station import Station
from bridge.wire.pins import PinName
from ifd.settings import Settings
from tests.cards import get, write
from tests.rig import BusNode, VirtualRig


@pytest.mark.parametrize("firmware", ["pn532-spi", "rc522-spi", "pn5180"])
def test_a_chip_that_starts_a_second_after_its_reset_is_found(firmware):
    rig = VirtualRig(firmware, connected=False)
    chip, rig.bus.device, levels = rig.bus.device, None, []

    class Pin:
        def write(self, high):
            levels.append(high)
            if high:
                rig.at(rig.clock.now() + 1, lambda: setattr(rig.bus, "device", chip))

    wiring = Wiring("/dev/spidev0.0", rig.name, reset_pin=PinName("", 25))
    station = Station(
        wiring, Settings(), rig.clock, lambda name: BusNode(name, rig.bus), lambda _: Pin()
    )
    station.connect()
    assert (levels, station.connection.spi_clock) == ([False, True], 1_000_000)


@pytest.mark.parametrize("firmware", ["pn532-i2c", "yw204-i2c"])
def test_a_chip_that_leaves_i2c_unacknowledged_for_a_second_keeps_its_card(firmware):
    rig = VirtualRig(f"{firmware}/classic1k")
    rig.login(4)
    port, bus_write, until = rig.port, rig.port.write, rig.clock.now() + 1

    def busy_write(address, data):
        if rig.clock.now() < until:
            raise OSError(errno.EREMOTEIO, "busy")
        bus_write(address, data)

    port.write = busy_write
    rig.expect(write(4, bytes(range(16))))
    assert get(rig.card, 4, 1) == bytes(range(16))
    assert (rig.clock.now() > until, rig.session.gone) == (True, False)
