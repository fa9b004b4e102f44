"""A host for the simulated PN5180, with the data sheet's bytes written out."""

from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock

h = bytes.fromhex
IRQ_STATUS, RX_STATUS, RF_STATUS = 0x02, 0x13, 0x1D
RECEIVED, TIMER_1, BAD_COMMAND = 1 << 0, 1 << 12, 1 << 17
DAMAGED, COLLISION = 1 << 16, 1 << 18


class Pn5180Host:
    def __init__(self, *kinds, config=None, wire_time=True, **variant):
        self.module = make_module("pn5180", **variant)
        self.cards = [make_card(kind) if isinstance(kind, str) else kind for kind in kinds]
        for card in self.cards:
            self.module.add(card)
        self.clock, self.line = VirtualClock(), Line(self.module, wire_time=wire_time)
        self.bus = connect(self.line, "spi", self.clock)
        if config:
            self.command(f"11 {config}", "16 00")
            self.clock.sleep(0.02)

    @property
    def busy(self):
        return self.module.is_busy(self.clock.now())

    def transfer(self, text, hertz=7_000_000):
        """Whatever BUSY says."""
        return self.bus.transfer(h(text), hertz)

    def wait(self):
        start = self.clock.now()
        while self.busy:
            self.clock.sleep(10e-6)
        return self.clock.now() - start

    def command(self, *texts):
        for text in texts:
            self.wait()
            self.transfer(text)
        self.wait()

    def ask(self, text, size):
        self.command(text)
        reply = self.transfer("FF" * size)
        self.wait()
        return reply

    def register(self, number):
        return int.from_bytes(self.ask(f"04 {number:02X}", 4), "little")

    @property
    def state(self):
        return self.register(RF_STATUS) >> 24 & 7

    def crc(self, on):
        for register in ("12", "19"):
            self.command(f"01 {register} 01000000" if on else f"02 {register} FEFFFFFF")

    def send(self, text, bits=0):
        self.command("02 00 F8FFFFFF", "01 00 03000000", "00 03 FFFF0F00", f"09 {bits:02X} {text}")

    def receive(self, patience=0.03):
        """None for silence. `status` is then RX_STATUS."""
        deadline = self.clock.now() + patience
        while not self.register(IRQ_STATUS) & RECEIVED:
            if self.clock.now() > deadline:
                return None
            self.clock.sleep(100e-6)
        self.status = self.register(RX_STATUS)
        return self.ask("0A 00", self.status & 0x1FF or 1)[: self.status & 0x1FF]

    def exchange(self, text, bits=0, patience=0.03):
        self.send(text, bits)
        return self.receive(patience)

    def expect(self, text, reply, bits=0):
        assert self.exchange(text, bits) == (reply and h(reply))
        assert reply is None or not self.status & (DAMAGED | COLLISION)

    def eof(self, patience=0.005):
        framing = self.ask("04 18", 4)
        self.command("02 18 3FFBFFFF")
        reply = self.exchange("", patience=patience)
        self.command(f"00 18 {framing.hex()}")
        return reply

    def select(self):
        """The one type A card. Leaves the CRCs on, and gives the SAK."""
        self.crc(False)
        assert self.exchange("52", bits=7)
        for level in ("93", "95"):
            self.crc(False)
            part = self.exchange(f"{level} 20")
            self.crc(True)
            if not (sak := self.exchange(f"{level} 70 {part.hex()}")[0]) & 0x04:
                break
        return sak
