"""Time on the air, as a host of each module sees it."""

import select
import time

import pytest
import serial

from bridge.modules.framing import pn53x
from bridge.modules.framing.pn53x import ACK
from bridge.sim.buses.catalog import connect as connect_bus
from bridge.sim.cards.air_time import TIMINGS
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from bridge.sim.virtual import VirtualClock
from tests.bridge.sim.modules.pn532.host import Host, frame
from tests.bridge.sim.modules.rc522 import host as rc522_host

LOG_IN = "40 01 60 04 FFFFFFFFFFFF 420BC208"
NOTHING = pn53x.wrap(bytes.fromhex("D5 4B 00"))
FOUND = pn53x.wrap(bytes.fromhex("D5 4B 01 01 0004 08 04 420BC208"))


def milliseconds(expected):
    return pytest.approx(expected / 1000, abs=0.00006)


@pytest.mark.parametrize(
    ("family", "rate", "microseconds"),
    [("a", 0, 85), ("a", 2, 21), ("b", 0, 94), ("felica", 1, 38), ("iso15693", 0, 302)],
)
def test_a_byte(family, rate, microseconds):
    timing = TIMINGS[family]
    assert round(1e6 * (timing.request(2, rate) - timing.request(1, rate))) == microseconds


@pytest.mark.parametrize(
    ("kind", "before", "command", "air"),
    [
        ("classic1k", [], LOG_IN, 2.13),
        ("classic1k", [LOG_IN], "40 01 30 04", 2.08),
        ("classic1k", [LOG_IN], "40 01 A0 04" + "00" * 16, 7.38),
        ("classic1k", [], LOG_IN.replace("FF", "00"), 1.59 + 51.2),
        ("ntag213", [], "40 01 A2 04 01020304", 5.03),
        ("javacard", [], "40 01" + "00" * 240, 21.28),
        # Four blocks, for its frames of 64 bytes.
        ("desfire", [], "40 01" + "00" * 240, 21.28 + 3 * 0.725),
    ],
)
def test_a_pn532s_commands(kind, before, command, air):
    host = Host(kind).listed()
    host.clock.sleep(0.01)
    for each in before:
        host.ask(each)
    assert host.air_time(command) == milliseconds(air)


def test_the_frame_after_an_ats_waits_for_the_guard_time():
    host = Host("javacard", ats=bytes.fromhex("05 78 80 78 02")).listed()
    assert 0.07 < host.air_time("40 01 00") < 0.079
    assert host.air_time("40 01 00") < 0.002


def test_the_totals_are_the_time_that_has_passed(connect):
    host = connect("m102", "classic1k")
    host.line.work_time = 0.002
    for command in ("05 01", "46 52", "47 04", "48 420BC208", "4A 60 04 FFFFFFFFFFFF", "4B 04"):
        assert host.ask(command)[0] == 0
    spent = host.module.spent
    assert (spent.air, spent.work) == (milliseconds(6.72), milliseconds(12))
    assert spent.wire + spent.air + spent.work == pytest.approx(host.clock.now())


@pytest.mark.parametrize(
    ("name", "command", "air"), [("yw204", "10 00", 25.085), ("enetpad", "D0", 5)]
)
def test_silence_is_waited_out(connect, name, command, air):
    host = connect(name)
    host.module.field.switch(True)
    assert host.ask(command)[0]
    assert host.module.spent.air == milliseconds(air)


@pytest.mark.parametrize("bus", rc522_host.BUSES)
def test_an_rc522_has_the_same_air(bus):
    host = rc522_host.Host("ntag213", bus).select()
    before = host.module.spent.air
    assert host.ask("30 04+")
    # The host keeps the guard time after the answer.
    assert host.module.spent.air - before == milliseconds(2.0)
    assert host.module.spent.wire > 0


def test_a_card_that_leaves_in_the_middle_of_its_answer():
    host = Host("ntag216").listed()
    host.port.write(frame("42 3A 00 30"))
    host.clock.sleep(0.01)
    host.module.remove()
    assert host.drain() == ACK + pn53x.wrap(bytes.fromhex("D5 43 01"))


def test_on_an_rc522_that_is_a_damaged_answer():
    host = rc522_host.Host("ntag213").select()
    host.start("30 04+")
    host.clock.sleep(0.001)
    host.module.remove()
    assert not host.answer().endswith("+")
    assert host.read(0x06) & 0x02


def waiting(retries):
    host = Host()
    host.ask(f"32 05 FF 01 {retries:02X}")
    host.port.write(frame("4A 01 00"))
    assert host.port.read(1) == ACK
    return host, host.clock.now()


def test_a_listing_that_finds_nothing():
    host, start = waiting(60)
    assert host.drain() == NOTHING
    assert host.clock.now() - start == pytest.approx(0.305, abs=0.001)
    assert host.module.spent.air == pytest.approx(0.305)


@pytest.mark.parametrize("retries", [60, 0xFF])
def test_a_waiting_listing_finds_a_card_at_its_next_try(retries):
    host, start = waiting(retries)
    host.clock.sleep(0.101)
    host.module.place(make_card("classic1k"))
    assert host.port.read(1) + host.drain() == FOUND
    assert 0.105 < host.clock.now() - start < 0.11


def test_it_does_so_while_the_host_is_not_looking():
    host, _ = waiting(60)
    host.clock.sleep(0.1)
    host.module.place(make_card("classic1k"))
    host.clock.sleep(0.02)
    host.module.remove()
    host.clock.sleep(1)
    assert host.port.read(0) == FOUND


@pytest.mark.parametrize(("comes", "stays"), [(0.31, 1), (0.1, 0.0055)], ids=["late", "brief"])
def test_it_misses_a_card(comes, stays):
    host, _ = waiting(60)
    host.clock.sleep(comes)
    host.module.place(make_card("classic1k"))
    host.clock.sleep(stays)
    host.module.remove()
    assert host.port.read(1) == NOTHING


@pytest.mark.parametrize("retries", [60, 0xFF])
@pytest.mark.parametrize(
    ("request_", "answer"),
    [(ACK, b""), (frame("00 00"), ACK + pn53x.wrap(bytes.fromhex("D5 01 00")))],
)
def test_an_ack_or_a_command_ends_it_at_once(retries, request_, answer):
    host, start = waiting(retries)
    host.clock.sleep(0.1)
    host.port.write(request_)
    assert host.drain() == answer
    assert host.clock.now() - start < 0.103
    host.clock.sleep(0.002)
    host.module.place(make_card("classic1k"))
    assert (host.port.read(1), host.module.card.state.name) == (b"", "IDLE")


def test_it_finds_a_card_on_a_bus_too():
    module, clock = Host().module, VirtualClock()
    bus = connect_bus(Line(module), "i2c", clock)
    clock.sleep(1)
    bus.write(0x24, frame("4A 01 00"))
    clock.sleep(0.1)
    assert bus.read(0x24, 7)[1:] == ACK
    module.place(make_card("classic1k"))
    clock.sleep(0.008)
    assert bus.read(0x24, 1 + len(FOUND))[1:] == FOUND


def test_a_card_wakes_the_terminal():
    module, waits = make_module("pn532"), []
    with (
        Terminal(Line(module)) as terminal,
        serial.Serial(terminal.path, 115200, timeout=2) as port,
    ):
        port.write(b"\x55\x55" + bytes(14) + frame("14 01") + frame("32 05 FF 01 FE"))
        assert port.read_until(pn53x.wrap(b"\xd5\x33"))
        for _ in range(5):
            port.write(frame("4A 01 00"))
            assert port.read(len(ACK)) == ACK
            time.sleep(0.01)
            with terminal.lock:
                module.place(make_card("classic1k"))
            start = time.monotonic()
            select.select([port], [], [], 2)
            waits.append(time.monotonic() - start)
            assert port.read(len(FOUND)) == FOUND
            with terminal.lock:
                module.remove()
    assert min(waits) < 0.015
