import pytest

from bridge.errors import NotThereYet
from bridge.modules.catalog import DRIVERS
from bridge.modules.connecting.connector import Connector
from bridge.modules.connecting.serial_search import SerialSearch
from bridge.modules.wiring import Wiring
from bridge.sim.catalog import make_card, make_module
from bridge.sim.faults import Fault
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock, VirtualPort
from tests.pairs import FIRMWARES, ON_A_UART, SERIAL_FIRMWARES

GREETINGS = {0x03, 0x10, 0x16, 0x28, 0xE0, 0x14, 0x02}


def on_a_line(firmware):
    name, variant = FIRMWARES[firmware]
    line, clock = Line(make_module(name, **variant), work_time=0.002), VirtualClock()
    line.module.place(make_card("classic1k"))
    return name, line, clock


@pytest.mark.parametrize("firmware", SERIAL_FIRMWARES)
@pytest.mark.parametrize("lost", [None, Fault.LOST_REPLY])
def test_auto_names_each_module_and_changes_nothing(firmware, lost):
    name, line, clock = on_a_line(firmware)
    module = line.module
    before = module.baud, module.field_on, bytes(module.card.memory)
    if lost:
        line.faults.plan(lost)
    found, _ = SerialSearch(Wiring("virtual"), VirtualPort(line, clock), clock).thorough()
    assert (found, clock.now() < 2.2) == (name, True)
    assert (module.baud, module.field_on, bytes(module.card.memory)) == before
    assert {request.command for request in module.requests} <= GREETINGS


def test_an_enetpad_left_at_115200_is_no_pn532():
    _, line, clock = on_a_line("enetpad")
    line.module.baud = 115200
    line.faults.plan(Fault.LOST_REPLY)
    assert (
        SerialSearch(Wiring("virtual"), VirtualPort(line, clock), clock).thorough()[0] == "enetpad"
    )


def test_a_silent_port_is_told_what_was_tried():
    _, line, clock = on_a_line("m102")
    line.module.baud = 300
    with pytest.raises(NotThereYet) as silence:
        SerialSearch(Wiring("virtual"), VirtualPort(line, clock), clock).thorough()
    for driver in map(DRIVERS.get, ON_A_UART):
        assert f"{driver.title} at {driver.factory_rates[0]}" in str(silence.value)
    assert clock.now() < 4.1, "a round, and another after a first reply's 1.6 s"


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("firmware", SERIAL_FIRMWARES)
def test_a_first_reply_that_is_late(firmware, named):
    module, line, clock = on_a_line(firmware)
    line.faults.plan(Fault.LATE)
    wiring = Wiring("virtual", module if named else "auto")
    assert SerialSearch(wiring, VirtualPort(line, clock), clock).thorough()[0] == module


def test_auto_follows_a_change_of_module():
    _, line, clock = on_a_line("m102")
    connector = Connector(Wiring("virtual"), clock, lambda _: VirtualPort(line, clock))
    assert connector.connect().name == "m102"
    line.module = make_module("enetpad")
    for _ in range(7):
        with pytest.raises(NotThereYet):
            connector.connect()
    connector.disconnect(connector.connect())
    assert line.module.baud == 9600


@pytest.mark.parametrize("module", ["auto", "m102"])
@pytest.mark.parametrize("length_size", [1, 2])
@pytest.mark.parametrize("lost", [None, Fault.LOST_REPLY])
def test_an_m102_that_starts_at_38400_baud(module, length_size, lost):
    line, clock = Line(make_module("m102", baud=38400, length_size=length_size)), VirtualClock()
    if lost:
        line.faults.plan(lost)
    connector = Connector(Wiring("virtual", module), clock, lambda _: VirtualPort(line, clock))
    assert (connector.connect().name, line.module.baud) == ("m102", 115200)
    line.brown_out()
    connector.disconnect(connector.connect())
    assert line.module.baud == 38400


@pytest.mark.parametrize("firmware", SERIAL_FIRMWARES)
def test_a_rare_rate_does_not_delay_a_module_at_its_usual_rate(firmware, monkeypatch):
    def seconds_to_find():
        _, line, clock = on_a_line(firmware)
        SerialSearch(Wiring("virtual"), VirtualPort(line, clock), clock).thorough()
        return clock.now()

    with_rare_rates = seconds_to_find()
    monkeypatch.setattr(DRIVERS["m102"], "factory_rates", (19200, 115200))
    assert with_rare_rates == seconds_to_find()
