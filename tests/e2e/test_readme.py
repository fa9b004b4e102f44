"""The commands that the README, the tutorial and the examples' page show with their output."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from bridge.clock import SystemClock
from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card, make_module
from bridge.sim.line import Line
from tests.device_node import DeviceNodes
from tests.e2e.stack import IFDBRIDGE

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
TUTORIAL = ROOT / "docs/tutorial.md"
EXAMPLES = ROOT / "docs/examples"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)
    assert found, f"{page} has no {language} block"
    return found


def follow(page, folder, scratch, prefix=(), environment=()):
    """Run each command of the page's console blocks, and compare what it prints."""
    transcript = "".join(blocks(page, "console")).replace("/tmp/", f"{scratch}/")
    for step in transcript.split("$ ifdbridge ")[1:]:
        line, shown = step.split("\n", 1)
        words = [sys.executable if word == "python" else word for word in shlex.split(line)]
        done = subprocess.run(
            [*prefix, *IFDBRIDGE, *words],
            cwd=folder,
            env=os.environ | dict(environment),
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert (done.returncode, done.stdout) == (0, shown), f"{line}\n{done.stderr}"


def test_the_readme_prints_the_program_that_it_runs():
    [program] = blocks(README, "python")
    assert (EXAMPLES / "uid.py").read_text().endswith(program)


def test_the_readme(tmp_path):
    follow(README, ROOT, tmp_path)


def test_the_examples_page(tmp_path):
    follow(EXAMPLES / "README.md", EXAMPLES, tmp_path)


def test_the_tutorial_on_a_simulated_spi_bus(tmp_path):
    line = Line(make_module("pn532"))
    line.module.place(make_card("classic1k"))
    with DeviceNodes({"/dev/spidev0.0": connect(line, "spi", SystemClock())}) as nodes:
        follow(TUTORIAL, ROOT, tmp_path, nodes.prefix, nodes.environment)
