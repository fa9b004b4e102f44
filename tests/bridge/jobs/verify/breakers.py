"""For each assumption, by the start of its claim: a setup, and what makes its module break it."""

from dataclasses import replace

from bridge.modules.framing import pn53x
from bridge.sim.cards.card import NoAnswer
from bridge.sim.cards.type_a import SEL, SELECT, anticollision_frame
from bridge.sim.cards.type_b import WUPB
from bridge.sim.modules.module import Answer, CommandFailed


def rewired(code, change):
    """`change` gets the module, the honest command and the data."""

    def apply(rig):
        module, row = rig.module, rig.module.commands[code]
        module.commands[code] = replace(row, run=lambda data: change(module, row.run, data))

    return apply


def refuses(code, when=lambda data: True):
    def change(module, run, data):
        if when(data):
            raise CommandFailed
        return run(data)

    return rewired(code, change)


def answers(code, change):
    return rewired(code, lambda module, run, data: change(run(data)))


def drops_the_field(code):
    def change(module, run, data):
        was_on = module.field.on
        module.field.switch(False)
        module.field.switch(was_on)
        return run(data)

    return rewired(code, change)


def wrapped(name, change):
    """As `rewired`, for a method of the module."""

    def apply(rig):
        honest = getattr(rig.module, name)
        setattr(rig.module, name, lambda *arguments: change(rig, honest, *arguments))

    return apply


def slow_to_change_rate(rig, deaf_for=0.05):
    honest = rig.line.send
    changed_at = [-1.0]

    def send(data, baud, now):
        before = rig.module.baud
        if now > changed_at[0] + deaf_for:
            honest(data, baud, now)
        if rig.module.baud != before:
            changed_at[0] = now

    rig.line.send = send


def spoils_every_third_read(rig):
    honest, count = rig.bus.read, [0]

    def read(address, size):
        data = honest(address, size)
        is_frame = size > 9 and data[0] not in (0x00, 0xFF)
        count[0] += is_frame
        return (
            data[:2] + bytes([data[2] ^ 1]) + data[3:] if is_frame and count[0] % 3 == 0 else data
        )

    rig.bus.read = read


def selects_first(module, run, data):
    module.field.switch(False)
    module.field.switch(True)
    module.type_a.activate(wake=True)
    return run(data)


def sends_no_attrib(module, run, data):
    return module.field.transceive("b", WUPB)


def knows_one_cascade_level(module, run, data):
    """A card with a longer UID is left waiting for the next."""
    air = module.type_a
    air.request(wake=data == b"\0")
    part = air.transceive(anticollision_frame(0, b"", 0))
    air.transceive(bytes([SEL[0], SELECT]) + part)
    air.uid = part[:4]
    return air.uid


def passes_topaz_frames_as_they_are(module, run, data):
    if module.field.family != "topaz":
        return run(data)
    try:
        return b"\0" + module.field.transceive("topaz", data[1:])
    except NoAnswer:
        return b"\x01"


def old_reply_while_busy(rig, honest, frame):
    if frame == pn53x.NACK and rig.module.searching:
        return Answer(pn53x.wrap(bytes.fromhex("D5 03 32 01 06 07")), aborts=True)
    return honest(frame)


def deaf_while_busy(rig, honest, frame):
    return None if rig.module.searching and frame != pn53x.ACK else honest(frame)


def miscounts(rig):
    """After R(NAK) its next block has the wrong number, and gets nowhere."""
    rows, checked = dict(rig.module.commands), [False]

    def through(data):
        checked[0] |= data == b"\xb2"
        return rows[0x42].run(data)

    def exchange(data):
        was_checked, checked[0] = checked[0], False
        return b"\x01" if was_checked else rows[0x40].run(data)

    rig.module.commands[0x42] = replace(rows[0x42], run=through)
    rig.module.commands[0x40] = replace(rows[0x40], run=exchange)


def leaves_a_byte(rig, honest, address, value, now):
    if (address, value) == (0x01, 0x0E):
        honest(0x09, 0, now)
    return honest(address, value, now)


def fast_timer(rig, honest, address, value, now):
    return honest(address, value & 0xF3 if address == 0x2A else value, now)


def fixed_mode(rig, honest, address, value, now):
    return None if address == 0x11 else honest(address, value, now)


def no_nesting(rig, honest, address, value, now):
    is_nested = (address, value) == (0x01, 0x0E) and rig.module.read(0x08, now) & 0x08
    if is_nested:
        rig.module.field.lose_next(lambda frame: True)
    return honest(address, value, now)


def odd_ack(rig, honest, address, now):
    is_ack = address == 0x09 and honest(0x0A, now) == 1 and honest(0x0C, now) & 7 == 4
    return honest(address, now) | (0xF0 if is_ack else 0)


def spoils_every_third_register_reply(rig):
    honest, count = rig.module.select, [0]

    def select(*arguments):
        reply = honest(*arguments)
        count[0] += (is_long := len(reply) > 4 and bool(rig.module.replying_registers))
        return b"" if is_long and count[0] % 3 == 0 else reply

    rig.module.select = select


def never_sets(flags):
    def apply(rig):
        honest = rig.module.transceiver.signal
        rig.module.transceiver.signal = lambda irq: honest(irq & ~flags)

    return apply


def pn5180_without_nesting(rig, honest, frame, *times):
    if frame[0] == 0x0C and rig.module.transceiver.registers[0] & 0x40:
        rig.module.field.lose_next(lambda frame: True)
    return honest(frame, *times)


def pn5180_with_an_odd_ack(rig, honest, *arguments):
    return b"\xfa" if (reply := honest(*arguments)) == b"\x0a" else reply


NEW_RATE = "A new baud rate"
BREAKERS = {
    "m102": {
        "Select (48)": ("m102/fm1208", answers(0x48, lambda _: b"\x08")),
        "Command 33": ("m102/desfire", refuses(0x33)),
        "A halted card": ("m102/classic1k", rewired(0x46, lambda _, run, data: run(b"\x52"))),
        "Firmware with": ("m102-long-length/javacard", refuses(0x54, lambda data: data[512:])),
        "Turning on": ("m102/classic1k", drops_the_field(0x05)),
        "Asking for": ("m102/desfire", drops_the_field(0x14)),
        NEW_RATE: ("m102/classic1k", slow_to_change_rate),
    },
    "enetpad": {
        "Data exchange": ("enetpad/ntag213", refuses(0xEC)),
        "DE finds": ("enetpad/desfire", refuses(0xDE)),
        "D6 takes": ("enetpad/classic1k", refuses(0xD6)),
        "Authenticate": ("enetpad/classic1k", refuses(0xD4)),
        "SENS_RES": ("enetpad/classic1k", answers(0xD0, lambda data: data[1::-1] + data[2:])),
        "Setting the baud": ("enetpad/classic1k", drops_the_field(0x28)),
        NEW_RATE: ("enetpad/classic1k", slow_to_change_rate),
    },
    "yw204": {
        "Type B": ("yw204/typeb", rewired(0x1D, sends_no_attrib)),
        "ISO 15693 and SR512": ("yw204/sr512", answers(0x24, lambda uid: uid[::-1])),
        "ISO 15693 block": ("yw204/iso15693", answers(0x54, lambda data: b"\0" + data)),
        "A bare 1B": ("yw204/classic1k", rewired(0x1B, lambda *_: b"")),
        "A card command": ("yw204/classic1k", rewired(0x11, selects_first)),
        "Neither reading": ("yw204/classic1k", drops_the_field(0x03)),
        "A UID of seven": ("yw204/ntag213", rewired(0x10, knows_one_cascade_level)),
        "Request 01": ("yw204/classic1k", rewired(0x10, lambda _, run, data: run(b"\0"))),
        "On I2C": ("yw204-i2c/classic1k", spoils_every_third_read),
    },
    "pn532": {
        "`4A`": (
            "pn532/classic1k",
            rewired(0x4A, lambda _, run, data: run(data[:2] if data[1] == 0 else data)),
        ),
        "`44`": ("pn532/classic1k", rewired(0x44, lambda *_: b"\0")),
        "A card answers": (
            "pn532/classic1k",
            rewired(0x42, lambda _, run, data: b"\x01" if data == b"\x52" else run(data)),
        ),
        "`40`": ("pn532/topaz", rewired(0x40, passes_topaz_frames_as_they_are)),
        "NACK brings the": (
            "pn532/classic1k",
            wrapped(
                "answer", lambda _, honest, frame: None if frame == pn53x.NACK else honest(frame)
            ),
        ),
        "NACK brings no": ("pn532/classic1k", wrapped("answer", old_reply_while_busy)),
        "A new command": ("pn532/classic1k", wrapped("answer", deaf_while_busy)),
        "R(NAK)": ("pn532/javacard", miscounts),
        "Restore": ("pn532/classic1k", refuses(0x40, lambda data: data[1:2] == b"\xc2")),
        "The two packets": (
            "pn532/ntagi2c",
            rewired(0x42, lambda _, run, data: b"\x01" if len(data) == 4 else run(data)),
        ),
        "On I2C and SPI": ("pn532-i2c/classic1k", spoils_every_third_read),
        NEW_RATE: ("pn532/classic1k", slow_to_change_rate),
    },
    "rc522": {
        "Its settings": ("rc522-spi/classic1k", wrapped("write", fixed_mode)),
        "An authentication": ("rc522-spi/classic1k", wrapped("write", leaves_a_byte)),
        "Its timer": ("rc522-spi/classic1k", wrapped("write", fast_timer)),
        "A second": ("rc522-spi/classic1k", wrapped("write", no_nesting)),
        "A card's ACK": ("rc522-spi/classic1k", wrapped("read", odd_ack)),
        NEW_RATE: ("rc522/classic1k", slow_to_change_rate),
    },
    "pn5180": {
        "Its reply": ("pn5180/classic1k", spoils_every_third_register_reply),
        "BUSY is": ("pn5180-busy/classic1k", lambda rig: setattr(rig, "is_busy", lambda: False)),
        "Switching": ("pn5180/classic1k", never_sets(0x300)),
        "Its timer": ("pn5180/iso15693", never_sets(0x1000)),
        "A second": ("pn5180/classic1k", wrapped("select", pn5180_without_nesting)),
        "A card's ACK": ("pn5180/classic1k", wrapped("select", pn5180_with_an_odd_ack)),
    },
}
