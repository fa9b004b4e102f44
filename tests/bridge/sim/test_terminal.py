import fcntl
import termios
import time

import pytest
import serial

from bridge.modules.m102 import codec as m102
from bridge.sim.catalog import make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from bridge.wire.message import Reply, Request
from bridge.wire.port import SerialPort

TIOCGEXCL = 0x80045440
MODEL = m102.encode_request(Request(0x16))
MODEL_REPLY = m102.encode_reply(Reply(0x16, 0, b"\x01\x01"))


@pytest.mark.parametrize("baud", [14400, 19200, 28800, 115200])
def test_hosts_come_and_go_and_only_the_right_rate_is_heard(baud):
    with Terminal(Line(make_module("m102", baud=baud))) as terminal:
        for _ in range(2):
            with serial.Serial(terminal.path, baud, timeout=10, exclusive=True) as port:
                port.write(MODEL)
                assert port.read(len(MODEL_REPLY)) == MODEL_REPLY
        with serial.Serial(terminal.path, 9600, timeout=0.05) as port:
            port.write(MODEL)
            assert port.read(1) == b""


def test_a_host_that_never_reads_blocks_nothing():
    with (
        Terminal(Line(make_module("m102"), wire_time=False)) as terminal,
        serial.Serial(terminal.path, 19200, write_timeout=30) as port,
    ):
        port.write(MODEL * 20_000)


def is_exclusive(port):
    return any(fcntl.ioctl(port, TIOCGEXCL, bytes(4)))


def test_a_port_is_exclusive_until_it_is_closed():
    with Terminal(Line(make_module("m102"))) as terminal, serial.Serial(terminal.path) as onlooker:
        port = SerialPort(terminal.path)
        time.sleep(0.2)  # The simulator must leave a living host's claim alone.
        assert is_exclusive(onlooker)
        port.close()
        assert not is_exclusive(onlooker)


def test_the_claim_of_a_killed_host_is_lifted():
    with Terminal(Line(make_module("m102"))) as terminal, serial.Serial(terminal.path) as onlooker:
        with serial.Serial(terminal.path, exclusive=True) as host:
            fcntl.ioctl(host, termios.TIOCEXCL)
            assert is_exclusive(onlooker)
        deadline = time.monotonic() + 10
        while is_exclusive(onlooker):
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_the_link_replaces_a_symlink_and_goes_at_exit(tmp_path):
    link = tmp_path / "port"
    link.symlink_to("gone")
    with Terminal(Line(make_module("m102")), link) as terminal:
        assert terminal.path == str(link)
        assert link.is_char_device()
    assert not list(tmp_path.iterdir())


def test_a_link_taken_over_is_left_alone(tmp_path):
    link = tmp_path / "port"
    with Terminal(Line(make_module("m102")), link):
        link.unlink()
        link.symlink_to("another")
    assert link.is_symlink()


def test_a_bad_place_for_the_link_is_a_clear_error(tmp_path):
    file, line = tmp_path / "notes", Line(make_module("m102"))
    file.write_text("kept")
    with pytest.raises(FileExistsError, match="not a symlink"), Terminal(line, file):
        pass
    assert file.read_text() == "kept"
    with pytest.raises(OSError, match="cannot create"), Terminal(line, tmp_path / "no" / "port"):
        pass
