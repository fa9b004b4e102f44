"""The whole path: pyscard, a private pcscd, the bridge as a process, a pseudo-terminal."""

import atexit
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from smartcard import scard

from bridge.pcsc.client import Client, Handle, check
from bridge.pcsc.daemon import PrivatePcscd
from bridge.pcsc.entries import driver_entry, find_vpcd, free_vpcd_port, vpcd_entry
from bridge.pcsc.ifdhandler.build_hook import compile_driver
from bridge.sim.boards import UART
from bridge.sim.bus_socket import BusSocket
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from tests.rig import Conversation, as_bytes

IFDBRIDGE = [sys.executable, "-m", "bridge"]
ATR = "3b:8f:80:01:80:4f:0c:a0:00:00:03:06:03:00:01:00:00:00:00:6a"
"""A Classic 1K's, as opensc-tool prints it."""


def run_cli(*arguments, **options):
    command = [*IFDBRIDGE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


def eventually(condition, within=10):
    deadline = time.monotonic() + within
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def processes_using(folder):
    listing = subprocess.check_output("cat /proc/[0-9]*/cmdline 2>/dev/null; true", shell=True)
    return listing.count(f"{folder}/".encode())


@cache
def _folder_name():
    """One for the process, since libpcsclite reads the socket's path only once."""
    with tempfile.TemporaryDirectory(prefix="ifdbridge-test-") as name:
        return name


@cache
def sanitized_driver():
    """The library, and the environment in which pcscd can load it."""
    library = Path(tempfile.mkdtemp(prefix="ifdbridge-test-")) / "libifdbridge.so"
    atexit.register(shutil.rmtree, library.parent)
    compile_driver(
        library, "-g", "-O0", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    )
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    return library, {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}


class Bridge:
    """A simulated module, and `ifdbridge serve` on it."""

    def __init__(self, stack, name, module, options, variant, line):
        self.stack, self.name, self.options = stack, name, ["--module", module, *options]
        self.module = make_module(module, **variant)
        self.line = Line(self.module, **line)
        self.port = stack.folder / f"{name}.tty"
        self.log_path = stack.folder / f"{name}.log"
        self.terminal = stack.enter_context(self._outlet())
        self.reader = f"{name} 00 00"
        self.program, self.process = IFDBRIDGE, None
        if stack.transport == "vpcd":
            vpcd_port = free_vpcd_port()
            # vpcd keeps its sockets in globals, so each reader needs its own copy.
            library = shutil.copy(find_vpcd(), stack.folder / f"{name}.so")
            self.entry = vpcd_entry(name, vpcd_port, library)
            self.options += ["--vpcd", f"127.0.0.1:{vpcd_port}"]
        else:
            self.socket = stack.folder / f"{name}.sock"
            self.entry = driver_entry(name, self.socket, stack.library, sam="--sam" in options)
            self.options += ["--socket", self.socket, "--socket-user", str(stack.pcscd.uid)]
        stack.callback(self.kill)

    def _outlet(self):
        if (wire := self.module.board.wires[0]) == UART:
            return Terminal(self.line, self.port)
        (folder := self.stack.folder / self.name).mkdir()
        return BusSocket(self.line, wire, folder, self.port)

    def start(self):
        with self.log_path.open("ab") as log:
            command = [*self.program, "serve", "--port", self.port, *self.options]
            self.process = subprocess.Popen(command, stderr=log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @property
    def log(self):
        return self.log_path.read_text()

    def place(self, card):
        card = make_card(card) if isinstance(card, str) else card
        with self.terminal.lock:
            self.module.place(card)
        return card

    def remove(self):
        with self.terminal.lock:
            self.module.remove()

    def wait_for(self, *, present, within=15):
        return self.stack.client.wait_for(self.reader, present=present, timeout=within)

    def connect(self, within=15):
        self.wait_for(present=True, within=within)
        return Application(self.stack.client.connect(self.reader))

    def direct(self):
        """A connection to the reader, which needs no card."""
        context = self.stack.client.context
        code, handle, protocol = scard.SCardConnect(
            context, self.reader, scard.SCARD_SHARE_DIRECT, 0
        )
        check(code)
        return Application(Handle(handle, protocol))

    def await_ready(self):
        eventually(lambda: "is ready" in self.log)

    @property
    def events(self):
        """pcscd's own count of insertions and removals."""
        query = [(self.reader, scard.SCARD_STATE_UNAWARE)]
        code, states = scard.SCardGetStatusChange(self.stack.client.context, 0, query)
        check(code)
        return states[0][1] >> 16


class Application(Conversation):
    def __init__(self, handle):
        self.handle = handle.handle
        self.send = handle.transmit

    def control(self, number, data=""):
        code, answer = scard.SCardControl(self.handle, 0x42000000 + number, list(as_bytes(data)))
        check(code)
        return bytes(answer).hex(" ").upper()

    def attribute(self, tag):
        code, value = scard.SCardGetAttrib(self.handle, tag)
        check(code)
        return bytes(value)


class Stack(ExitStack):
    """`transport` is `vpcd` or `driver`. That is a sanitized build, unless `library` is given."""

    def __init__(self, transport, library=None):
        super().__init__()
        self.transport, self.environment = transport, {}
        self.folder = Path(_folder_name())
        self.folder.mkdir(mode=0o700)
        self.callback(shutil.rmtree, self.folder)
        self.pcscd = PrivatePcscd(self.folder)
        self.callback(self.stop_pcscd)
        if transport == "driver":
            library, self.environment = (library, {}) if library else sanitized_driver()
            self.library = shutil.copy(library, self.folder)
        self.bridges = []
        self.client = None

    def add(self, module, *options, variant=None, **line):
        bridge = Bridge(self, f"reader{len(self.bridges)}", module, options, variant or {}, line)
        self.bridges.append(bridge)
        return bridge

    def start_pcscd(self):
        self.pcscd.start("\n".join(bridge.entry for bridge in self.bridges), self.environment)
        self.client = Client(self.pcscd.socket_path)
        for bridge in self.bridges:
            bridge.reader = next(
                r for r in self.client.readers() if r.startswith(bridge.name + " ")
            )

    def stop_pcscd(self):
        if self.client:
            self.client.__exit__()
            self.client = None
        crashed = self.pcscd.process and self.pcscd.process.poll()
        self.pcscd.stop()
        assert not crashed, self.pcscd.log_path.read_text()

    def start(self):
        self.start_pcscd()
        for bridge in self.bridges:
            bridge.start()

    def serve(self, module, card=None, *options, **line):
        """One running reader."""
        bridge = self.add(module, *options, **line)
        bridge.card = card and bridge.place(card)
        self.start()
        return bridge
