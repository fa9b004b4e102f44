"""A day of taps in virtual time, with memory and descriptors watched: `./dev day [MODULE...]`.

The serving loop, the station, the driver's server and their sockets are real. pcscd is a script.
"""

import gc
import logging
import math
import os
import socket
import sys
import tempfile
from collections import deque
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bridge.health import HEALTH_ATTRIBUTE, Health
from bridge.log_limit import LimitedHandler
from bridge.modules.wiring import Wiring
from bridge.pcsc.ifdhandler.frames import Frame, Splitter, Type
from bridge.pcsc.ifdhandler.listener import Listener
from bridge.pcsc.ifdhandler.server import DriverServer
from bridge.service import Service
from bridge.sim.catalog import make_card, make_module
from bridge.sim.faults import Fault
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock
from bridge.station import Station
from bridge.systemd import StatusLine, Systemd, WatchedClock
from ifd.settings import Settings
from tests.cards import FACTORY_KEY, A, authenticate, load_key
from tests.rig import Cable, as_bytes
from tests.soak import MAX_GROWTH_KIB, resident_kib

TAPS_A_DAY, SECONDS_BETWEEN_TAPS = 8640, 10
TAPS_A_ROUND = 12
"""In each round pcscd comes and goes, a reply is lost, and the cable is pulled."""
MAX_MORE_OBJECTS = 40

_CLASSIC = [load_key(FACTORY_KEY), authenticate(4, A), "FF D6 00 04 10" + "5A" * 16]
_VISITS = [
    ("classic1k", _CLASSIC),
    ("ntag213", ["FF D6 00 04 04 01 02 03 04", "FF B0 00 04 10"]),
    ("javacard", ["FF CA 00 00 00", "00 A4 04 00 00"]),
]


class Use(NamedTuple):
    objects: int
    descriptors: int
    kib: int

    @classmethod
    def now(cls):
        gc.collect()
        sys._clear_type_cache()  # It holds on to names.
        descriptors = len(list(Path("/proc/self/fd").iterdir()))
        return cls(sys.getallocatedblocks(), descriptors, resident_kib())


class Adapter(Cable):
    """It holds a descriptor, as a real port does."""

    def __init__(self, line, clock):
        super().__init__(line, clock)
        self._descriptor = os.open(os.devnull, os.O_RDONLY)
        self.is_pulled = False

    def _require_open(self):
        self.closed |= self.is_pulled
        super()._require_open()

    def close(self):
        os.close(self._descriptor)


class Day(ExitStack):
    """The world around a bridge. As a transport, it gets a turn after each step of the loop."""

    sockets, due = (), -math.inf

    def __init__(self, module, folder, taps, pause):
        super().__init__()
        self.time, self.line = VirtualClock(), Line(make_module(module), work_time=0.002)
        self.line.module.requests = deque(maxlen=0)  # The simulator is not what is measured.
        self.uses = []
        self._path, self._script = folder / "socket", self._live(taps // TAPS_A_ROUND, pause)
        self._manager = self.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._manager.bind(str(folder / "notify"))
        systemd = Systemd({"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "30000000"})
        clock = WatchedClock(self.time, systemd)
        self.station = station = Station(Wiring("virtual", module), Settings(), clock, self._open)
        server = DriverServer(Listener(self._path, 0), station.reader, clock, station.health)
        self.service = Service(station, [server, StatusLine(systemd, clock, station.health), self])

    def refresh(self):
        if next(self._script, True):
            self.service.stop()

    def _open(self, _):
        self._adapter = Adapter(self.line, self.time)
        return self._adapter

    def _live(self, rounds, pause):
        taps = count(1)
        for done in range(rounds):
            with self._connect() as events, self._connect() as calls:
                yield from self._call(events, Frame(Type.WATCH))
                self.line.faults.plan(Fault.LOST_REPLY, after=20)
                for _ in range(TAPS_A_ROUND):
                    tap = next(taps)
                    yield from self._tap(events, calls, tap)
                    yield from self._rest_until(tap * pause)
                asked = yield from self._call(calls, Frame(Type.ATTRIBUTE, 0, 0, HEALTH_ATTRIBUTE))
                self.health = Health.parse(asked.payload)
            self._adapter.is_pulled = True
            self.line.brown_out()
            yield from self._rest_until(self.time.now() + 1)
            if done in (rounds // 4, rounds - 1):
                self.uses.append(Use.now())

    def _tap(self, events, calls, tap):
        kind, apdus = _VISITS[tap % len(_VISITS)]
        uid = b"\x04" + tap.to_bytes(3 if kind == "classic1k" else 6)
        self.line.module.place(make_card(kind, uid))
        card = (yield from self._receive(events)).card
        yield from self._call(calls, Frame(Type.POWER, 0, card, 1))
        for apdu in apdus:
            result = yield from self._call(calls, Frame(Type.TRANSMIT, 0, card, 0, as_bytes(apdu)))
            assert kind == "javacard" or result.payload[-2:] == b"\x90\x00", (tap, result)
        yield from self._call(calls, Frame(Type.POWER, 0, card, 0))
        self.line.module.remove()
        assert (yield from self._receive(events)).card == 0
        with suppress(BlockingIOError):
            while self._manager.recv(1000, socket.MSG_DONTWAIT):
                pass

    def _connect(self):
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(str(self._path))
        connection.setblocking(False)
        return connection

    def _call(self, connection, frame):
        connection.sendall(bytes(frame))
        yield
        return (yield from self._receive(connection))

    def _receive(self, connection):
        give_up = self.time.now() + 30
        while self.time.now() < give_up:
            with suppress(BlockingIOError):
                for frame in Splitter().feed(connection.recv(1000)):
                    if frame.type != Type.ALIVE:
                        return frame
            yield from self._rest_until(self.station.due)
        raise AssertionError("the bridge says nothing")

    def _rest_until(self, moment):
        while True:
            self.time.advance_to(min(self.station.due, moment))
            yield
            if self.time.now() >= moment:
                return


def live(module, folder, taps, pause):
    """The bridge's health at the end, and what it has come to use in the last three quarters."""
    with Day(module, folder, taps, pause) as day:
        day.service.run()
    early, late = day.uses
    return day.health, Use(*(after - before for before, after in zip(early, late, strict=True)))


def is_flat(growth):
    is_small = growth.objects <= MAX_MORE_OBJECTS and growth.kib <= MAX_GROWTH_KIB
    return is_small and growth.descriptors == 0


def main(modules):
    passed = True
    with Path(os.devnull).open("w") as nowhere:
        # With no timer that is running at one count and not at the other.
        handler = LimitedHandler(nowhere, period=3600)
        logging.basicConfig(level=logging.INFO, handlers=[handler])
        for module in modules:
            with tempfile.TemporaryDirectory() as folder:
                os.environ["XDG_STATE_HOME"] = folder
                health, growth = live(module, Path(folder), TAPS_A_DAY, SECONDS_BETWEEN_TAPS)
            print(
                f"Simulated {module}: {health.taps} taps, {health.lost_frames} lost frames, "
                f"{health.link_drops} link drops; {growth.objects:+} objects, "
                f"{growth.descriptors:+} descriptors, {growth.kib:+} KiB",
                flush=True,
            )
            passed &= is_flat(growth) and health.taps == TAPS_A_DAY
        handler.close()
    return passed


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or ["pn532"]))
