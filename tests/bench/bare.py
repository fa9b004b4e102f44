"""The loop that a user would write from a module's manual: pyserial, one command a block.

Its frames are made beforehand and its replies are only counted, so it is hard to beat.
"""

import time

import serial

from bridge.modules.framing import pn53x
from bridge.modules.m102 import codec as m102
from bridge.modules.yw204 import codec as yw204
from bridge.sim.catalog import make_card
from bridge.sim.terminal import Terminal
from bridge.wire.message import Request
from tests.bench.readers import line_to
from tests.bench.timing import reading
from tests.cards import FACTORY_KEY as KEY

UID = make_card("classic1k").uid


def chip(command, data=b""):
    return pn53x.wrap(bytes([0xD4, command]) + data)


def frames(module):
    """Those that activate the card, and those that read it."""
    if module == "yw204":
        frame = lambda *request: yw204.encode_request(Request(*request))  # noqa: E731
        start = [frame(0x01, b"\x01"), frame(0x10, b"\0")]
        return start, [frame(0x11, bytes([0, block]) + KEY) for block in range(64)]
    if module == "m102":
        frame = lambda *request: m102.encode_request(Request(*request))  # noqa: E731
        start = [frame(0x05, b"\x01"), frame(0x46, b"\x52"), frame(0x47, b"\x04"), frame(0x48, UID)]
        log_in, read = (0x4A, b"\x60%c" + KEY), (0x4B, b"%c")
    else:
        frame, start = chip, [chip(0xD0)]
        log_in, read = (0xD4, b"\x60%c" + KEY), (0xE0, b"%c")
    return start, [
        frame(command, data % block)
        for block in range(64)
        for command, data in ([log_in, read] if block % 4 == 0 else [read])
    ]


def timings_of_a_1k(module_name, repeats):
    start, exchanges = frames(module_name)
    line = line_to(module_name, "classic1k")
    module = line.module
    with (
        Terminal(line) as terminal,
        serial.Serial(terminal.path, module.baud, timeout=1) as port,
    ):
        lengths = [_reply_length(port, frame) for frame in start + exchanges][len(start) :]
        assert sum(length > 16 + 4 for length in lengths) == 64, "the card refused"
        for _ in range(repeats):
            before = reading(module)
            for frame, length in zip(exchanges, lengths, strict=True):
                port.write(frame)
                assert len(port.read(length)) == length
            yield reading(module).minus(before)


def _reply_length(port, frame):
    port.write(frame)
    reply = port.read(1)
    time.sleep(0.06)
    return len(reply + port.read(port.in_waiting))
