"""Python scripts that use python-periphery on the simulated device nodes."""

import os
import subprocess
import sys
import textwrap

I2C, SPI = "/dev/i2c-1", "/dev/spidev0.0"
PRELUDE = f"""
import errno, fcntl, os, stat, time, periphery
I2C, SPI, Message = {I2C!r}, {SPI!r}, periphery.I2C.Message
def refusal(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return error.errno
"""


def start(nodes, script, **options):
    command = [*nodes.prefix, sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    return subprocess.Popen(command, env=os.environ | nodes.environment, **options)


def run(nodes, script):
    assert start(nodes, script).wait(30) == 0
