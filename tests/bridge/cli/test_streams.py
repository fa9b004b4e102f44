"""Lines that a stream does not take are dropped and counted, and the writer never waits."""

import fcntl
import os
import re
import select
import subprocess
import termios
import tty
from pathlib import Path

import pytest

from bridge.cli.streams import BACKLOG, DroppingWriter
from tests.e2e.stack import IFDBRIDGE

LINE = b"%099d\n"
NOTICE = re.compile(rb"ifdbridge: Dropped (\d+) lines that standard error did not take\.")


def read_until(descriptor, end):
    text = b""
    while end not in text:
        assert select.select([descriptor], [], [], 10)[0], text[-200:]
        text += os.read(descriptor, 65536)
    return text


def pipe():
    return *os.pipe(), lambda: None


def pipe_that_another_made_non_blocking():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    return reading, writing, lambda: None


def stopped_terminal():
    reading, writing = os.openpty()
    tty.setraw(writing)
    termios.tcflow(writing, termios.TCOOFF)
    return reading, writing, lambda: termios.tcflow(writing, termios.TCOON)


@pytest.mark.parametrize("stream", [pipe, pipe_that_another_made_non_blocking, stopped_terminal])
def test_every_line_is_written_or_counted(stream):
    reading, writing, resume = stream()
    flags, writer, total = fcntl.fcntl(writing, fcntl.F_GETFL), DroppingWriter(writing), 5000
    for number in range(total):
        writer.write(LINE % number)
    assert fcntl.fcntl(writing, fcntl.F_GETFL) == flags
    resume()
    expected, text = 0, b""
    while expected < total:
        *lines, text = (text + read_until(reading, b"\n")).split(b"\n")
        for line in lines:
            notice = NOTICE.fullmatch(line)
            assert notice or int(line) == expected
            expected += int(notice[1]) if notice else 1
    assert (expected, text, bool(notice)) == (total, b"", True)
    assert int(notice[1]) >= total - 3 * BACKLOG // 100
    writer.write(b"more\n")
    assert read_until(reading, b"\n") == b"more\n"
    os.close(reading)
    os.close(writing)


def test_lines_are_counted_while_the_disk_is_full(tmp_path):
    with Path("/dev/full").open("wb") as stream, (tmp_path / "log").open("wb") as freed:
        writer = DroppingWriter(stream.fileno())
        for number in range(3):
            writer.write(LINE % number)
        writer.drain(10)
        os.dup2(freed.fileno(), stream.fileno())
        writer.write(b"more\n")
        writer.drain(10)
    notice, line = (tmp_path / "log").read_bytes().splitlines()
    assert (NOTICE.fullmatch(notice)[1], line) == (b"3", b"more")


@pytest.mark.parametrize(
    ("redirection", "status", "said"),
    [
        (">/dev/full", 1, "ifdbridge: Cannot write: No space left on device.\n"),
        ("<&- >&- 2>&-", 0, ""),
    ],
)
def test_output_that_has_nowhere_to_go_causes_no_traceback(redirection, status, said):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", *IFDBRIDGE, "--version"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (status, said)
