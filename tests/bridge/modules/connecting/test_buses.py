"""What is special about I2C and SPI. The contract suite covers the rest."""

import pytest

from bridge.errors import BridgeError, NotThereYet
from bridge.modules.driver import DriverOptions
from bridge.modules.wiring import Wiring
from bridge.sim.buses.catalog import connect
from bridge.sim.buses.eeprom import Eeprom
from bridge.sim.catalog import make_module
from bridge.sim.faults import Fault, Faults
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock
from bridge.station import Station
from bridge.wire.pins import PinName
from ifd.settings import Settings
from tests.cards import COUNT, SELECT_APPLET, echo, ok
from tests.rig import BusNode, VirtualRig

NODES = {"i2c": "/dev/i2c-1", "spi": "/dev/spidev0.0"}


def station_on(kind, module, named="auto", baud=None, address=0, pin=None):
    line, clock = Line(make_module(module)), VirtualClock()
    bus = connect(line, kind, clock)
    wiring = Wiring(
        NODES[kind], named, baud, DriverOptions(address=address), pin and PinName("", 25)
    )
    return Station(wiring, Settings(), clock, lambda name: BusNode(name, bus), pin), bus, line


@pytest.mark.parametrize("kind", NODES)
@pytest.mark.parametrize("module", ["pn532", "rc522"])
def test_auto_finds_it(kind, module):
    connection = station_on(kind, module)[0].connect()
    assert (connection.name, connection.baud) == (module, None)


def test_nothing_is_written_to_another_device_at_the_rc522s_address():
    station, bus, _ = station_on("i2c", "pn532")
    bus.attach(0x28, other := Eeprom())
    assert (station.connect().name, other.writes) == ("pn532", 0)


def test_a_module_at_another_address():
    line, clock = Line(make_module("pn532")), VirtualClock()
    bus = connect(line, "i2c", clock, address=0x25)
    wiring = Wiring("/dev/i2c-1", options=DriverOptions(address=0x25))
    assert Station(wiring, Settings(), clock, lambda name: BusNode(name, bus)).connect()


def test_a_yw204_is_left_alone_unless_it_is_named():
    station, _, line = station_on("i2c", "yw204")
    with pytest.raises(NotThereYet, match=r"PN532 at 24.*switches select I2C.*--module yw204"):
        station.connect()
    assert line.faults.frames == 0


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("i2c", {"address": 0x50}, "EEPROM"),
        ("i2c", {"address": 0x53, "named": "pn532"}, "EEPROM"),
        ("i2c", {"address": 0xA0, "named": "yw204"}, "08 to 77"),
        ("i2c", {"baud": 9600}, "no baud rate"),
        ("i2c", {"named": "m102"}, "has no I2C"),
        ("spi", {"named": "yw204"}, "has no SPI"),
        ("spi", {"address": 0x24}, "no addresses"),
    ],
)
def test_what_cannot_be_is_refused_unsent(kind, options, cause):
    station, bus, line = station_on(kind, "pn532", **options)
    eeprom = Eeprom()
    if kind == "i2c":
        bus.attach(0x50, eeprom)
    with pytest.raises(BridgeError, match=cause):
        station.connect()
    assert (line.faults.frames, eeprom.transactions) == (0, 0)


@pytest.mark.parametrize("wire", ["pn532", "pn532-i2c", "pn532-spi"])
@pytest.mark.parametrize("size", [1, 100, 255])
def test_a_smart_cards_answer_survives_a_flipped_bit(wire, size):
    rig = VirtualRig(f"{wire}/javacard", faults=Faults(seed=size))
    rig.expect(SELECT_APPLET)
    for count in range(1, 30):
        rig.line.faults.plan(Fault.FLIPPED_REPLY, on_write=True)
        rig.expect(COUNT, ok(count.to_bytes(2)))
        rig.line.faults.plan(Fault.FLIPPED_REPLY)
        rig.expect(echo(bytes([count]) * size), ok(bytes([count]) * size))


@pytest.mark.parametrize("wire", ["pn532-i2c", "pn532-spi", "yw204-i2c"])
def test_waiting_for_a_slow_card_does_not_spin(wire):
    rig = VirtualRig(f"{wire}/javacard")
    rig.expect(SELECT_APPLET)
    rig.card.slowness, rig.port.transfers = 9, 0
    rig.expect(COUNT, "00 01 90 00")
    assert rig.port.transfers < 9 * 60


def test_a_pulse_of_the_reset_pin_brings_a_hung_module_back():
    levels = []

    class Pin:
        def write(self, high):
            levels.append(high)
            vars(line.module).pop("answer", None)
            line.brown_out()

        def close(self):
            levels.append("closed")

    station, _, line = station_on("i2c", "pn532", pin=lambda name: Pin())
    station.connect()
    assert levels == []
    line.module.answer = lambda frame: None
    while station.reader.is_attached:
        station.clock.sleep(0.1)
        station.tick()
    station.tick()
    station.tick()
    assert station.reader.is_attached
    station.close()
    assert levels == [False, True, "closed"]
