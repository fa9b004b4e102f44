"""What `serve` costs while there is no card."""

import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

from bridge.modules.catalog import DRIVERS
from tests.bench.readers import NODES, serving
from tests.bench.timing import cpu_seconds, report

ON_BUSES = (
    ("pn532", "i2c"),
    ("pn532", "spi"),
    ("yw204", "i2c"),
    ("rc522", "i2c"),
    ("rc522", "spi"),
)
SECONDS = 4
# The end of the start is not idling.
SETTLING = 0.3


def watch(bridge, seconds):
    """The CPU time spent, and the time that passed."""
    began, before = time.perf_counter(), cpu_seconds(bridge.process)
    time.sleep(seconds)
    return cpu_seconds(bridge.process) - before, time.perf_counter() - began


def resident_mib(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 2**20


def cost_of_umockdev(nodes, bus, transfers):
    command = [*nodes.prefix, sys.executable, "-m", "tests.bench.replay", bus, NODES[bus]]
    environment = os.environ | nodes.environment
    return float(
        subprocess.check_output(command, input=pickle.dumps(transfers), env=environment, timeout=60)
    )


def on_uart(module, seconds):
    with serving(module) as bridge:
        time.sleep(SETTLING)
        spent, passed = watch(bridge, seconds)
        mib = resident_mib(bridge.process)
    report(f"{module}, uart", f"{spent / passed:.2%} of a core, {mib:.1f} MiB resident")


def on_bus(module, bus, seconds):
    with serving(module, bus=bus) as bridge:
        time.sleep(SETTLING)
        bridge.nodes.transfers.clear()
        spent, passed = watch(bridge, seconds)
        transfers = bridge.nodes.transfers.copy()
        bridge.process.terminate()  # umockdev complains of a kill in mid-transfer.
        bridge.process.wait()
        cost = cost_of_umockdev(bridge.nodes, bus, transfers)
    report(
        f"{module}, {bus}",
        f"{spent / passed:.2%} of a core as measured, {len(transfers) / passed:.0f} transfers/s;"
        f" {(spent - cost) / passed:.2%} without umockdev's {1e6 * cost / len(transfers):.0f} us"
        " a transfer",
    )


def idle(effort):
    for module in DRIVERS:
        on_uart(module, effort(SECONDS))
    for module, bus in ON_BUSES:
        on_bus(module, bus, effort(SECONDS))
