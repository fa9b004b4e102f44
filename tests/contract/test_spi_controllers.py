"""Each SPI module behind a controller that refuses a low clock, as Amlogic's does."""

import errno

import pytest

from bridge.errors import NotThereYet
from bridge.modules.wiring import Wiring
from bridge.station import Station
from bridge.wire.bus import SpiDevice
from ifd.errors import LinkDown
from ifd.settings import Settings
from tests.cards import direct, ok, read, write
from tests.pairs import BUSES
from tests.rig import BusNode, VirtualRig

on_each_controller = pytest.mark.parametrize("lowest", [50_000, 325_000])
on_each_module = pytest.mark.parametrize(
    "firmware", [name for name, (bus, _) in BUSES.items() if bus == "spi"]
)


def rig_with(firmware, lowest):
    rig = VirtualRig(f"{firmware}/classic1k", connected=False)
    rig.bus.lowest_hertz = lowest
    rig.station.connect()
    rig.await_card()
    return rig


@on_each_module
@on_each_controller
def test_a_card_is_served_even_if_the_clock_is_set_too_low(firmware, lowest):
    rig = rig_with(firmware, lowest)
    assert rig.station.connection.spi_clock == 1_000_000
    rig.driver.wire.hertz = 100_000
    rig.login(4)
    rig.expect(write(4, bytes(range(16))))
    rig.expect(read(4), ok(bytes(range(16))))
    assert rig.station.connection.spi_clock == {50_000: 100_000, 325_000: 500_000}[lowest]


@pytest.mark.parametrize("firmware", ["pn532-spi", "rc522-spi"])
@on_each_controller
def test_a_card_stays_however_often_errors_lower_the_clock(firmware, lowest):
    rig = rig_with(firmware, lowest)
    rig.login(4)
    for step in range(4):
        rig.driver.link.faults += 5
        rig.rest(0.5)
        rig.expect(write(4, bytes([step]) * 16))
        rig.expect(read(4), ok(bytes([step]) * 16))
    assert lowest <= rig.station.connection.spi_clock < 1_000_000
    assert not rig.session.gone


@on_each_module
@on_each_controller
def test_a_module_is_found_without_its_name(firmware, lowest):
    rig = VirtualRig(firmware, connected=False)
    rig.bus.lowest_hertz = lowest
    station = Station(
        Wiring("/dev/spidev0.0"), Settings(), rig.clock, lambda name: BusNode(name, rig.bus)
    )
    station.connect()
    assert station.connection.name == rig.name


@on_each_module
def test_a_missing_module_is_reported_as_silent_and_not_as_a_failed_bus(firmware):
    rig = VirtualRig(firmware, connected=False)
    rig.bus.lowest_hertz, rig.bus.device = 325_000, None
    with pytest.raises(NotThereYet, match="All bytes read FF"):
        rig.station.connect()


@on_each_controller
def test_a_pn532_is_woken_after_a_power_down(lowest):
    rig = rig_with("pn532-spi", lowest)
    rig.expect(direct("D4 16 F0"), "D5 17 00 90 00")
    rig.expect_reader(direct("D4 02"), "D5 03 32 01 06 07 90 00")
    assert rig.driver.link.faults == 0


def test_a_controller_that_refuses_the_usual_clock_too_has_failed():
    rig = VirtualRig("pn532-spi", connected=False)
    rig.bus.lowest_hertz = 2_000_000
    with pytest.raises(LinkDown, match=f"the bus failed.*{errno.EINVAL}"):
        SpiDevice(BusNode("spi", rig.bus), 100_000).transfer(b"\0")
