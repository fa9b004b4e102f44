"""The `ifdbridge` command, run where it sees the simulated device nodes."""

import os
import subprocess

from tests.e2e.stack import IFDBRIDGE


def run(nodes, *arguments):
    command, environment = [*nodes.prefix, *IFDBRIDGE, *arguments], os.environ | nodes.environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
