"""The least that a host needs to talk to a simulated MFRC522, on any of its buses."""

from bridge.sim.buses.catalog import connect
from bridge.sim.cards.crc import with_crc
from bridge.sim.cards.type_a import SEL, cascade
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock, VirtualPort

BUSES = ["uart", "i2c", "spi"]
ACK = "0A/4"


class Host:
    """Frames are hex. `+` at the end stands for the CRC, and `/n` for n bits of the last byte."""

    def __init__(self, kind=None, bus="spi", *, wire_time=True, set_up=True, **variant):
        self.module, self.clock, self.kind = make_module("rc522", **variant), VirtualClock(), bus
        self.line = Line(self.module, wire_time=wire_time)
        self.faults, self.field = self.line.faults, self.module.field
        self.card = kind and make_card(kind)
        if self.card:
            self.module.place(self.card)
        uart = bus == "uart"
        self.bus = (
            VirtualPort(self.line, self.clock) if uart else connect(self.line, bus, self.clock)
        )
        if set_up:
            self.set("2A 80, 2B A9, 2C 03, 2D E8, 15 40, 11 3D, 14 83")
            self.clock.sleep(0.005)

    def uart(self, data):
        self.bus.write(data)
        received = b""
        while self.line.next_arrival() is not None:
            received += self.bus.read(5)
        return received

    def write(self, register, *values):
        if self.kind == "uart":
            self.uart(b"".join(bytes([register, value]) for value in values))
        elif self.kind == "i2c":
            self.bus.write(0x28, bytes([register, *values]))
        else:
            self.bus.transfer(bytes([register << 1, *values]), 4_000_000)

    def read_many(self, register, count):
        if self.kind == "uart":
            return self.uart(bytes([0x80 | register] * count))
        if self.kind == "i2c":
            return self.bus.write_read(0x28, bytes([register]), count)
        return self.bus.transfer(bytes([0x80 | register << 1] * count + [0]), 4_000_000)[1:]

    def read(self, register):
        return self.read_many(register, 1)[0]

    def set(self, text):
        for each in text.split(","):
            self.write(*bytes.fromhex(each))

    def start(self, text, align=0):
        text, _, bits = text.partition("/")
        data = bytes.fromhex(text.removesuffix("+"))
        self.set("01 00, 04 7F, 0A 80")
        self.write(0x09, *(with_crc(data) if text.endswith("+") else data))
        self.write(0x01, 0x0C)
        self.write(0x0D, 0x80 | align << 4 | int(bits or 0))

    def wait(self, flags=0x31):
        pause = 0.0002
        while not (irq := self.read(0x04)) & flags:
            assert self.clock.now() < 100
            self.clock.sleep(pause)
            pause = min(1.5 * pause, 0.02)
        return irq

    def answer(self):
        """None is silence."""
        if not self.wait() & 0x20:
            return None
        data, bits = self.read_many(0x09, self.read(0x0A)), self.read(0x0C) & 7
        if len(data) > 2 and with_crc(data[:-2]) == data:
            return data[:-2].hex(" ").upper() + "+"
        return data.hex(" ").upper() + (f"/{bits}" if bits else "")

    def ask(self, text, align=0):
        self.start(text, align)
        return self.answer()

    def select(self):
        self.set("08 00")
        assert self.ask("52/7") or self.ask("52/7")
        for level, part in zip(SEL, cascade(self.card.uid), strict=False):
            assert self.ask(f"{level:02X} 70 {part.hex()}+")
        return self

    def log_in(self, block=4, key="FF" * 6):
        self.set(f"01 00, 04 7F, 0A 80, 09 60 {block:02X} {key} {self.card.uid[-4:].hex()}, 01 0E")
        return bool(self.wait() & 0x10 and self.read(0x08) & 0x08)
