#!/usr/bin/python3
"""Runs as root in the guest, which has no network: a line of JSON in, a line of JSON out."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

PORT = Path("/dev/virtio-ports/agent")


def run(command, seconds):
    # A file, since a process that stays behind would hold a pipe open.
    with tempfile.TemporaryFile() as output:
        code = subprocess.call(
            ["timeout", "--kill-after=5", str(seconds), "bash", "-eo", "pipefail", "-c", command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        output.seek(0)
        return {"code": code, "output": output.read().decode(errors="replace")}


def send(port, message):
    data = json.dumps(message).encode() + b"\n"
    while data:
        data = data[port.write(data) :]


def main():
    deadline = time.monotonic() + 120
    while not PORT.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    with PORT.open("r+b", buffering=0) as port:
        send(port, {"booted": True})
        for line in port:
            send(port, run(**json.loads(line)))


if __name__ == "__main__":
    main()
