"""A card that has left says nothing more, on any module and wire."""

from contextlib import suppress

import pytest
import serial

from bridge.modules.framing import pn53x, stx
from bridge.modules.m102 import codec as m102
from bridge.modules.yw204 import codec as yw204
from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from bridge.sim.virtual import VirtualClock, VirtualPort
from bridge.wire.message import Request
from tests.bridge.sim.modules.pn532.host import mirror
from tests.bridge.sim.modules.rc522 import host as rc522_host

SELECT = "00A4040006 F00102030405"
# The Java Card's FWI is 11, so its WTXM is at most 8.
FWT = 4096 / 13.56e6 * 2**11

# The way to ISO 14443-4, the command for an APDU, and the status of its success and failure.
DIALOGUES = {
    "pn532": (["14 01", "4A 01 00"], "40 01", "00", "01"),
    "m102": (["05 01", "53 52"], "54", "00", "01"),
    "yw204": (["01 01", "10 00", "1B"], "1C", "00", "FF"),
    "enetpad": (["DE 01"], "EC 00 01", "0000 00", "0000 01"),
}
WIRES = [*DIALOGUES, "pn532-i2c", "pn532-spi", "yw204-i2c"]


def encode(name, text):
    data = bytes.fromhex(text)
    if name in ("pn532", "enetpad"):
        return pn53x.wrap(b"\xd4" + data, extended=data[0] == 0xEC)
    return {"m102": m102, "yw204": yw204}[name].encode_request(Request(data[0], data[1:]))


def decode(name, data):
    """The status and data of each reply."""
    if name in ("pn532", "enetpad"):
        frames = pn53x.Splitter().feed(data)
        return [pn53x.unwrap(frame)[2:] for frame in frames if frame != pn53x.ACK]
    frames = stx.Splitter().feed(data)
    replies = [
        m102.decode_reply(each)[1] if name == "m102" else yw204.decode_reply(each)
        for each in frames
    ]
    return [bytes([reply.status]) + reply.data for reply in replies]


class Host:
    """Has activated a smart card."""

    def __init__(self, wire, kind="javacard", steps=None, **variant):
        self.name, _, self.bus = wire.partition("-")
        self.module, self.card = make_module(self.name, **variant), make_card(kind)
        self.module.place(self.card)
        self.clock, line = VirtualClock(), Line(self.module, wire_time=False)
        self.port = (
            connect(line, self.bus, self.clock) if self.bus else VirtualPort(line, self.clock)
        )
        if self.name == "pn532":
            self.module.wake(0xFF)
        usual, self.exchange, success, failure = DIALOGUES[self.name]
        self.success, self.failure = bytes.fromhex(success + "9000"), bytes.fromhex(failure)
        for step in steps or usual:
            self.write(step)
            self.read()

    def write(self, text):
        frame = encode(self.name, text)
        self.clock.sleep(0.001)
        if not self.bus:
            self.port.write(frame)
        elif self.bus == "spi":
            self.port.transfer(mirror(b"\1" + frame), 1_000_000)
        elif self.name == "pn532":
            self.port.write(0x24, frame)
        else:
            self.port.write(0x50, stx.unwrap(frame))

    def read(self):
        data = b""
        while not (replies := decode(self.name, data)):
            assert self.clock.now() < 100
            data += self._poll() if self.bus else self.port.read(100)
        return replies

    def apdu(self, text=SELECT, *, at=None, then=None):
        """The reply and its time. `then` happens `at` seconds into the blocking call."""
        self.write(self.exchange + text)
        start, advance_to = self.clock.now(), self.clock.advance_to

        def advance(moment):
            if moment >= start + at:
                self.clock.advance_to = advance_to
                advance_to(start + at)
                then()
            advance_to(moment)

        if then:
            self.clock.advance_to = advance
        return *self.read(), pytest.approx(self.clock.now() - start, abs=0.015)

    def _poll(self):
        self.clock.sleep(0.005)
        if self.bus == "spi":
            return mirror(self.port.transfer(mirror(b"\3" + bytes(64)), 1_000_000))
        if self.name == "pn532":
            data = self.port.read(0x24, 64)
            return data if data[0] else b""
        with suppress(OSError):
            data = self.port.read(0x50, 64)
            return stx.wrap(data[: data[0]])
        return b""


@pytest.mark.parametrize("wire", WIRES)
@pytest.mark.parametrize(
    ("work", "at", "fwts"),
    [(50, 0.1, 3), (50, 1, 0.9 + 8 + 2), (50, 6, 0.9 + 7.2 + 8 + 2), (1, 0.99, 0.9 + 1 + 2)],
)
def test_the_module_fails_when_the_time_granted_and_two_fwts_are_over(wire, work, at, fwts):
    host = Host(wire)
    host.card.slowness = work
    assert host.apdu(at=at, then=host.module.remove) == (host.failure, fwts * FWT)


@pytest.mark.parametrize("wire", WIRES)
@pytest.mark.parametrize("event", ["put back", "field off"])
def test_any_loss_of_power_ends_the_work(wire, event):
    host = Host(wire)
    field, host.card.slowness = host.module.field, 9
    then = {"put back": lambda: field.add(host.card), "field off": lambda: field.switch(False)}
    assert host.apdu(at=0.1, then=then[event]) == (host.failure, 3 * FWT)


@pytest.mark.parametrize("wire", WIRES)
def test_an_apdu_for_a_silent_card_takes_three_fwts(wire):
    host = Host(wire)
    host.module.remove()
    assert host.apdu() == (host.failure, 3 * FWT)


@pytest.mark.parametrize("wire", WIRES)
def test_a_card_that_has_left_answers_no_r_nak(wire):
    host = Host(wire)
    host.module.field.lose_next(bool, answer=True)
    assert host.apdu() == (host.success, FWT)
    host.module.field.lose_next(bool, answer=True)
    assert host.apdu(at=0.1, then=host.module.remove)[0] == host.failure


@pytest.mark.parametrize("wire", WIRES)
def test_an_answer_stands_if_the_card_leaves_after_it_or_another_card_leaves(wire):
    host, other = Host(wire), make_card("classic1k")
    host.card.slowness = 2
    host.module.add(other)
    assert host.apdu(at=1, then=lambda: host.module.remove(other)) == (host.success, 2)
    host.write(host.exchange + SELECT)
    host.clock.sleep(2.1)
    host.module.remove()
    assert host.read() == [host.success]


def test_a_type_b_card_has_its_fwt_in_the_atqb():
    host = Host("pn532", "typeb", ["14 01", "4A 01 03 00"])
    host.card.slowness = 9
    assert host.apdu(at=0.01, then=host.module.remove) == (host.failure, 3 * FWT / 8)
    assert host.apdu() == (host.failure, 3 * FWT / 8)


def test_a_sam_that_is_pulled_fails_a_second_later():
    host = Host("m102", steps=["19 00"], sam="new")
    host.exchange, host.module.sam.slowness = "1A 00", 9
    assert host.apdu(at=2, then=lambda: host.module.sam_slot.hold(None)) == (host.failure, 3)


def test_a_request_behind_the_apdu_is_answered_after_its_failure():
    host = Host("m102")
    host.card.slowness = 50
    host.write("54" + SELECT)
    host.write("05 00")
    assert host.read() == [host.failure, b"\x00"]
    assert host.clock.now() == pytest.approx(3 * FWT, abs=0.01)


@pytest.mark.parametrize("bus", rc522_host.BUSES)
@pytest.mark.parametrize(("at", "answer"), [(0.2, None), (0.4, "02 90 00+")])
def test_an_rc522_hears_only_a_card_that_has_stayed(bus, at, answer):
    host = rc522_host.Host("javacard", bus).select()
    host.card.slowness = 0.3
    assert host.ask("E0 50+")
    host.set("2A 8F, 2B FF, 2C 04, 2D 00")
    host.clock.sleep(0.001)
    host.start(f"02 {SELECT}+")
    host.clock.sleep(at)
    host.module.remove()
    assert host.answer() == answer


def test_on_a_pseudo_terminal():
    module, card = make_module("enetpad"), make_card("javacard", ats=bytes.fromhex("03 28 40"))
    module.place(card)
    card.slowness = 3600
    failure = pn53x.wrap(bytes.fromhex("D5 ED 0000 01"), extended=True)
    with (
        Terminal(Line(module, wire_time=False)) as terminal,
        serial.Serial(terminal.path, module.baud, timeout=10) as port,
    ):
        port.write(encode("enetpad", "DE 01") + encode("enetpad", "EC 00 01" + SELECT))
        for _ in range(2):
            assert port.read_until(pn53x.ACK).endswith(pn53x.ACK)
        with terminal.lock:
            module.remove()
        assert port.read(len(failure)) == failure
