"""A host of a simulated PN532 that is awake, on a UART where the wire and the air take time."""

from bridge.modules.framing import pn53x
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock, VirtualPort


def frame(text):
    return pn53x.wrap(bytes.fromhex("D4" + text))


def mirror(data):
    """Reverse the bits of each byte, as the PN532 sends them on SPI."""
    return bytes(sum((byte >> bit & 1) << 7 - bit for bit in range(8)) for byte in data)


class Host:
    def __init__(self, kind=None, board=None, **identity):
        self.module, self.clock = make_module("pn532", board=board), VirtualClock()
        self.card = kind and make_card(kind, **identity)
        if self.card:
            self.module.place(self.card)
        self.line = Line(self.module)
        self.port = VirtualPort(self.line, self.clock)
        self.port.write(b"\x55\x55" + bytes(14))
        self.ask("14 01")

    def drain(self):
        received = b""
        while (arrival := self.line.next_arrival()) is not None:
            self.clock.advance_to(arrival)
            received += self.port.read(0)
        return received

    def ask(self, text):
        """The reply's data, in hex."""
        self.port.write(frame(text))
        return pn53x.unwrap(self.drain().removeprefix(pn53x.ACK))[2:].hex(" ").upper()

    def listed(self, listing="4A 01 00"):
        assert self.ask(listing).startswith("01")
        return self

    def air_time(self, text):
        before = self.module.spent.air
        self.ask(text)
        return self.module.spent.air - before
