"""Simulated modules on a UART or a bus: behind the bridge and pcscd, or bare for a peer."""

import os
import subprocess
from contextlib import contextmanager

from bridge.clock import SystemClock
from bridge.pcsc.entries import find_driver
from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from tests.bench.timing import WORK_TIME
from tests.device_node import DeviceNodes
from tests.e2e.stack import IFDBRIDGE, Stack

UART = "uart"
NODES = {"i2c": "/dev/i2c-1", "spi": "/dev/spidev0.0"}


class RecordingNodes(DeviceNodes):
    """One bus. `transfers` has the arguments of each."""

    def __init__(self, line, bus, **variant):
        super().__init__({NODES[bus]: connect(line, bus, SystemClock(), **variant)})
        self.transfers = []

    def _i2c(self, path, messages):
        self.transfers.append(messages)
        return super()._i2c(path, messages)

    def _spi(self, path, data, hertz):
        self.transfers.append((data, hertz))
        return super()._spi(path, data, hertz)


def stack_for(transport="driver"):
    return Stack(transport, find_driver())


def line_to(module_name, kind):
    module = make_module(module_name)
    module.place(make_card(kind))
    return Line(module, work_time=WORK_TIME)


@contextmanager
def serving(module, kind=None, bus=UART, transport="driver", **variant):
    """A ready bridge with default options. On a bus it has `nodes`, and `variant` is the bus's."""
    with stack_for(transport) as stack:
        bridge = stack.add(module, work_time=WORK_TIME)
        bridge.card = kind and bridge.place(kind)
        if bus == UART:
            stack.start()
        else:
            _start_on_bus(stack, bridge, bus, variant)
        bridge.await_ready()
        yield bridge


def _start_on_bus(stack, bridge, bus, variant):
    bridge.terminal.unplug()
    bridge.nodes = nodes = stack.enter_context(RecordingNodes(bridge.line, bus, **variant))
    stack.callback(bridge.kill)  # Before its node goes.
    stack.start_pcscd()
    command = [*nodes.prefix, *IFDBRIDGE, "serve", "--port", NODES[bus], *bridge.options]
    with bridge.log_path.open("ab") as log:
        bridge.process = subprocess.Popen(command, env=os.environ | nodes.environment, stderr=log)
