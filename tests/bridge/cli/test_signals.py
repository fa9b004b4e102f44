"""Each command ends in good order on any signal that would end it. test_process.py has `serve`."""

import fcntl
import os
import signal
import subprocess
import sys

import pytest

from bridge.pcsc.signals import ENDING
from bridge.sim.catalog import make_module
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal
from tests.e2e.stack import IFDBRIDGE, eventually

CRASHES = {"SIGILL", "SIGTRAP", "SIGABRT", "SIGBUS", "SIGFPE", "SIGSEGV", "SIGSYS"}
DO_NOT_END = {"SIGCHLD", "SIGCONT", "SIGURG", "SIGWINCH", "SIGTSTP", "SIGTTIN", "SIGTTOU"}
OTHERS = {"SIGKILL", "SIGSTOP", "SIGPIPE", "SIGXFSZ"}


@pytest.fixture
def start():
    processes = []

    def start(*arguments, prefix=(), **streams):
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, **streams}
        command = [*prefix, *IFDBRIDGE, *map(str, arguments)]
        processes.append(subprocess.Popen(command, stderr=subprocess.PIPE, **streams))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def test_no_signal_is_forgotten():
    left = {signal.Signals(number).name for number in signal.valid_signals() - ENDING}
    assert left == CRASHES | DO_NOT_END | OTHERS


@pytest.mark.parametrize(("command", "number"), [("probe", "SIGHUP"), ("verify", "SIGUSR1")])
def test_a_command_switches_the_field_off(start, command, number):
    module, number = make_module("pn532"), signal.Signals[number]
    with Terminal(Line(module)) as terminal:
        process = start(command, "--module", "pn532", "--port", terminal.path)
        answer = module.answer

        def answer_and_signal(frame):
            if module.field_on:
                module.answer = answer
                process.send_signal(number)
            return answer(frame)

        module.answer = answer_and_signal
        assert (process.wait(30), process.stderr.read()) == (128 + number, b"")
        assert not module.field_on


def test_exec_passes_a_signal_on(start):
    program = "import signal; signal.signal(signal.SIGUSR1, lambda *_: exit(7)); print(); input()"
    process = start("exec", "--simulate", "none", "--", sys.executable, "-uc", program)
    process.stdout.readline()
    process.send_signal(signal.SIGUSR1)
    assert process.wait(30) == 7


def simulate(start, folder, **options):
    files = ("--save", folder / "card.json", "--link", folder / "tty")
    return start("simulate", "--module", "m102", "--card", "classic1k", *files, **options)


def test_simulate_outlasts_sighup_under_nohup_and_saves_at_sigquit(start, tmp_path):
    process = simulate(start, tmp_path, prefix=["nohup"])
    process.stdout.readline()
    process.send_signal(signal.SIGHUP)
    process.stdin.write(b"remove\n")
    process.stdin.flush()
    assert process.stdout.readline()
    process.send_signal(signal.SIGQUIT)
    assert (process.wait(30), list(tmp_path.iterdir())) == (0, [tmp_path / "card.json"])


def test_simulate_ends_while_nobody_reads_its_answers(start, tmp_path):
    reading, writing = os.pipe()
    os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
    process = simulate(start, tmp_path, stdout=writing)
    eventually((tmp_path / "tty").exists)
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.3)
    process.terminate()
    assert (process.wait(30), list(tmp_path.iterdir())) == (0, [tmp_path / "card.json"])
    os.close(reading)
    os.close(writing)
