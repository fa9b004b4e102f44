"""The parsers that read from a port or a socket, under atheris: `./dev fuzz TARGET [seconds]`.

A module's target runs its whole driver and the reader on the simulator, and lets the input
replace replies: by raw bytes, or by a sound frame, which random bytes would seldom be.
"""

import logging
import socket
import sys
import tempfile
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["atr", "ifd", "bridge"], exclude=["bridge.sim"]):
    from bridge.errors import BridgeError
    from bridge.modules.catalog import DRIVERS
    from bridge.pcsc.ifdhandler.frames import Frame, Type
    from bridge.pcsc.ifdhandler.listener import Listener
    from bridge.pcsc.ifdhandler.server import DriverServer
    from bridge.pcsc.vpcd import VpcdSlot
    from bridge.sim.catalog import CARD_KINDS, make_card
    from ifd.commands.control import Attribute, Code
    from ifd.reader import CONTACTLESS, SAM
    from tests import cards
    from tests.garble import reframed
    from tests.rig import VirtualRig

APDUS = [
    cards.authenticate(4),
    cards.read(4, 64),
    cards.write(4, bytes(4)),
    cards.write(4, bytes(48)),
    cards.write(7, cards.trailer(key_a=cards.FACTORY_KEY)),
    cards.store(5, 9),
    cards.subtract(5, 1),
    cards.copy(5, 6),
    cards.SELECT_APPLET,
    bytes.fromhex("06 00 FF FF 00 00"),
    bytes.fromhex("FF 00 4E 00 01 02"),
    *map(cards.direct, ["D4 4A 01 00", "D4 42 60", "D4 42 3A 00 20", "D4 42 1B FF FF FF FF"]),
    *map(cards.direct, ["D4 40 01 C2 FF 01", "D4 06 63 02", "02 22 01", "02 28", "02 2A"]),
]


def fuzz_module(name, data):
    source = atheris.FuzzedDataProvider(data)
    rig = VirtualRig(
        name,
        baud=next(iter(DRIVERS[name].factory_rates), None),
        allow_native=True,
        sam=name == "m102",
        families=DRIVERS[name].families,
    )
    rig.place(make_card(source.PickValueInList(list(CARD_KINDS))))
    honest = rig.module.answer

    def answer(frame):
        real, choice = honest(frame), source.ConsumeIntInRange(0, 3)
        if real is None or choice == 0 or not source.remaining_bytes():
            return real
        forged = source.ConsumeBytes(source.ConsumeIntInRange(0, 63) ** 2 // 12)
        if choice > 1 and name != "rc522":  # It has no frames.
            forged = reframed(name, real.reply, forged, keep=source.ConsumeIntInRange(0, 20))
        return replace(real, reply=forged)

    def select(*arguments):
        if not (real := honest_select(*arguments)) or source.ConsumeIntInRange(0, 3):
            return real
        keep = source.ConsumeIntInRange(0, len(real))
        return real[:keep] + source.ConsumeBytes(len(real) - keep)

    rig.module.answer = answer
    if honest_select := getattr(rig.module, "select", None):
        rig.module.select = select
    for _ in range(6):
        if not rig.reader.is_attached:
            with suppress(BridgeError):
                rig.station.connect()
        rig.reader.poll_now()
        if session := rig.reader.session or rig.reader.session_in(SAM):
            for apdu in cards.load_key(cards.FACTORY_KEY), source.PickValueInList(APDUS):
                rig.reader.transmit(session, apdu)
        if not source.remaining_bytes():
            return


def rig_with_a_card(source):
    kind = source.PickValueInList(["classic1k", "ntag213", "javacard", "felica", "iso15693"])
    rig = VirtualRig(
        f"{'yw204' if kind == 'iso15693' else 'enetpad'}/{kind}", allow_native=True, baud=19200
    )
    if kind == "classic1k":
        rig.login(4)
    return rig


def fuzz_vpcd(listener, data):
    source = atheris.FuzzedDataProvider(data)
    rig = rig_with_a_card(source)
    with closing(VpcdSlot(listener.getsockname(), rig.reader, CONTACTLESS, rig.clock)) as slot:
        slot.refresh()
        with listener.accept()[0] as vpcd:
            # Resetting, not closing, keeps the machine's ports from running out.
            vpcd.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1, 0, 0, 0, 0, 0, 0, 0]))
            vpcd.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while slot.sockets and (piece := source.ConsumeBytes(source.ConsumeIntInRange(1, 64))):
                vpcd.sendall(len(piece).to_bytes(2) + piece if source.ConsumeBool() else piece)
                slot.serve(slot.sockets[0])


def fuzz_socket(path, data):
    source = atheris.FuzzedDataProvider(data)
    rig = rig_with_a_card(source)
    server = DriverServer(Listener(path, 0), rig.reader, rig.clock)
    with closing(server), socket.socket(socket.AF_UNIX) as driver:
        driver.connect(str(path))
        server.serve(server.sockets[0])
        server.refresh()
        driver.sendall(bytes(Frame(Type.WATCH)))
        server.serve(server.sockets[1])
        card = int.from_bytes(driver.recv(100)[3:7])
        while server.sockets[1:] and (
            piece := source.ConsumeBytes(source.ConsumeIntInRange(1, 64))
        ):
            if kind := source.ConsumeIntInRange(0, 6):
                argument = source.PickValueInList([0, 1, *Code, *Attribute])
                piece = bytes(Frame(kind, piece[0] % 8 // 6, card, argument, piece[1:]))
            with suppress(BrokenPipeError):
                driver.sendall(piece)
            server.serve(server.sockets[1])
            server.refresh()


def main():
    targets = {name: partial(fuzz_module, name) for name in DRIVERS}
    targets["vpcd"] = partial(fuzz_vpcd, socket.create_server(("127.0.0.1", 0)))
    folder = tempfile.TemporaryDirectory()
    targets["socket"] = partial(fuzz_socket, Path(folder.name) / "socket")
    target, seconds = [*sys.argv[1:], ""][0], [*sys.argv[2:], "600"][0]
    if target not in targets:
        sys.exit(f"Name a target: {', '.join(targets)}.")
    # The trace has parsers of its own.
    logging.basicConfig(level=logging.DEBUG, handlers=[logging.NullHandler()])
    options = [f"-max_total_time={seconds}", "-max_len=400", "-timeout=30", "-len_control=10"]
    atheris.Setup([sys.argv[0], *options], targets[target])
    atheris.Fuzz()


if __name__ == "__main__":
    main()
