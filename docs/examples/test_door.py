"""Run this with `ifdbridge exec --simulate none -- pytest test_door.py`."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

DOOR = Path(__file__).with_name("door.py")
MEMBER, STRANGER = "11223344", "55667788"


def simulator(line):
    """Tell the simulator what happens to the card."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ["IFDBRIDGE_SIMULATOR"])
        connection.sendall(f"{line}\n".encode())
        answer = connection.makefile().readline()
    assert not answer.startswith("error: "), answer


@pytest.fixture
def door():
    """The lines that a running door prints."""
    command = [sys.executable, DOOR, MEMBER]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield (line.strip() for line in process.stdout)
        simulator("remove")
        process.terminate()


def test_it_opens_for_a_member(door):
    simulator(f"place classic1k {MEMBER}")
    assert next(door) == f"Open for {MEMBER}"


def test_it_stays_closed_to_a_stranger_who_follows_a_member(door):
    simulator(f"place classic1k {MEMBER}")
    assert next(door) == f"Open for {MEMBER}"
    simulator(f"place classic1k {STRANGER}")
    assert next(door) == f"Closed to {STRANGER}"
