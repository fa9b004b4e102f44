"""The command-line tools of libnfc, run on a simulated PN532's serial port."""

import os
import subprocess


def libnfc(port, *command):
    """The tool's output, with single spaces."""
    settings = {"LIBNFC_DEVICE": f"pn532_uart:{port}", "LIBNFC_AUTO_SCAN": "false"}
    result = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, timeout=30
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return " ".join(result.stdout.split())
