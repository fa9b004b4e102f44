"""Runs PyPI's `mfrc522` on a simulated chip behind /dev/spidev0.0, for tests and benchmarks."""

import os
import subprocess
import sys
from pathlib import Path

from bridge.clock import SystemClock
from bridge.sim.buses.catalog import connect
from bridge.sim.line import Line
from tests.device_node import DeviceNodes

# Python looks for modules beside a script first, and so finds the stand-in for RPi.GPIO.
_SCRIPT = Path(__file__).with_name("classic.py")


def read_classic(
    line: Line, write: tuple[int, bytes] | None = None, blocks: int = 64, hertz: int | None = None
) -> tuple[float, bytes]:
    """The seconds that reading the first blocks took, with their logins, and what they gave.

    Without `hertz` the library has its own clock.
    """
    arguments = [str(blocks), str(hertz or "")]
    arguments += [str(write[0]), write[1].hex()] if write else []
    with DeviceNodes({"/dev/spidev0.0": connect(line, "spi", SystemClock())}) as nodes:
        result = subprocess.run(
            [*nodes.prefix, sys.executable, _SCRIPT, *arguments],
            env=os.environ | nodes.environment,
            capture_output=True,
            text=True,
            timeout=100,
        )
    assert result.returncode == 0, result.stdout + result.stderr
    seconds, memory = result.stdout.split()
    return float(seconds), bytes.fromhex(memory)
