import pytest

from bridge.modules.framing import pn53x
from bridge.modules.m102 import codec as m102
from bridge.modules.yw204 import codec as yw204
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.modules.field import Field
from bridge.sim.modules.front_end import TypeAFrontEnd
from bridge.sim.virtual import VirtualClock, VirtualPort
from bridge.wire.message import Request


class Host:
    """Talks to a simulated module over its line."""

    def __init__(self, name, kind=None, uid=None, **variant):
        self.name = name
        self.module = make_module(name, **variant)
        self.card = kind and make_card(kind, uid and bytes.fromhex(uid))
        if self.card:
            self.module.place(self.card)
        self.clock = VirtualClock()
        self.line = Line(self.module)
        self.port = VirtualPort(self.line, self.clock)

    def exchange(self, frame):
        self.port.write(frame)
        received = b""
        while self.line.next_arrival() is not None:
            received += self.port.read(20)
        return received

    def ask(self, text):
        """The status and data that answer `CMD data`."""
        data = bytes.fromhex(text)
        if self.name == "enetpad":
            frame = self.exchange(pn53x.wrap(b"\xd4" + data, extended=data[0] == 0xEC))
            payload = pn53x.unwrap(frame.removeprefix(pn53x.ACK))
            return int.from_bytes(payload[2:4], "little"), payload[4:]
        request = Request(data[0], data[1:])
        if self.name == "m102":
            _, reply = m102.decode_reply(self.exchange(m102.encode_request(request)))
        else:
            reply = yw204.decode_reply(self.exchange(yw204.encode_request(request)))
        return reply.status, reply.data

    def expect(self, text, data=""):
        assert self.ask(text) == (0, bytes.fromhex(data))

    def fails(self, text, status=None):
        assert self.ask(text) == (status or self.module.failure, b"")


@pytest.fixture
def connect():
    return Host


@pytest.fixture
def selected():
    """Gives a new card, selected, and the front end that reaches it."""

    def select(kind, uid=None, **identity):
        card, field = make_card(kind, uid, **identity), Field()
        card.startup_time = 0
        field.place(card)
        field.switch(True)
        air = TypeAFrontEnd(field)
        air.activate(wake=False)
        return card, air

    return select
