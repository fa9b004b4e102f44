import io
import socket
from contextlib import ExitStack, closing, suppress
from functools import partial

import pytest

from bridge.jobs.folder import private_folder
from bridge.sim.catalog import make_module
from bridge.sim.console import obey
from bridge.sim.input_lines import LONGEST_LINE, answers, lines_in
from bridge.sim.input_socket import MOST_CLIENTS, InputSocket
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal


@pytest.fixture
def connect():
    terminal = Terminal(Line(make_module("pn532")))
    with ExitStack() as clients, private_folder() as folder:

        def connect():
            client = clients.enter_context(socket.socket(socket.AF_UNIX))
            client.settimeout(20)
            client.connect(str(folder / "socket"))
            return client

        with closing(InputSocket(folder / "socket", partial(obey, terminal))):
            yield connect


def say(client, data):
    client.sendall(data)
    with client.makefile("rb", buffering=0) as stream:
        return stream.readline().decode()


def test_clients_share_the_simulator_and_each_line_is_answered(connect):
    one, other = connect(), connect()
    assert say(one, b"place classic1k\r\n") == "placed 420BC208\n"
    assert say(other, b"juggle \xff\n").startswith("error: unknown command")
    assert say(other, b"place a\0b\n").startswith("error: ")
    other.sendall(b"remove")
    other.shutdown(socket.SHUT_WR)
    assert other.recv(100) == b"removed 420BC208\n"


def test_clients_that_vanish_or_never_read_do_no_harm(connect):
    deaf, vanishing, client = connect(), connect(), connect()
    deaf.settimeout(0.1)
    with suppress(TimeoutError):
        deaf.sendall(b"help\n" * 1_000_000)
    say(client, b"place classic1k\n")
    vanishing.sendall(b"help\nremove")
    vanishing.close()
    for _ in range(20):
        assert "there already" in say(client, b"add classic1k\n")


def test_one_client_too_many_is_told_so(connect):
    clients = [connect() for _ in range(MOST_CLIENTS + 1)]
    assert clients[-1].recv(100).startswith(b"error: 64 clients")
    assert say(clients[0], b"remove\n") == "no card to remove\n"


def test_a_long_line_is_refused_before_its_end(connect):
    client = connect()
    assert say(client, b"x" * (LONGEST_LINE + 1)).startswith("error: a line has at most 4096")
    assert say(client, b"x" * 1_000_000 + b"\nremove\n") == "no card to remove\n"


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_the_limit_is_exact_and_bounds_what_is_held(end):
    lines = [b"a" * LONGEST_LINE, b"b" * (LONGEST_LINE + 1), b"", b" " * 100_000, b"c"]
    data = end.join(lines)
    assert [each.refused for each in answers(io.BytesIO(data), str)] == [False, True, True, False]
    assert max(map(len, lines_in(io.BytesIO(data)))) <= LONGEST_LINE + 2


def test_a_confirmation_says_what_was_assumed(connect, tmp_path):
    (tmp_path / "card").write_bytes(bytes.fromhex("01020304FF080400").ljust(1024, b"\1"))
    answer = say(connect(), f"place {tmp_path}/card\n".encode())
    assert answer.startswith("placed 01020304 (the check byte")
