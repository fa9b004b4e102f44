"""Waits that end at a deadline, or at a signal that would end us.

Such signals are held, and looked at only here, so no cleanup is ever cut short. A call that
nothing can interrupt, as libpcsclite's and the resolver's are, runs on a thread that we can leave.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import TypeVar

from bridge.clock import SystemClock
from bridge.pcsc.signals import ENDING, status_after
from bridge.wire.stopwatch import Stopwatch

T = TypeVar("T")

PATIENCE = 15.0
"""Seconds for a step that takes milliseconds, unless the machine is very busy."""

_GRACE = 2.0
_GLANCE = 0.05


class Interrupted(Exception):
    """A signal has asked us to end."""

    def __init__(self, number: int) -> None:
        self.exit_status = status_after(number)


class Overdue(Exception):
    """A call has not returned by its deadline."""


@contextmanager
def exit_on_signal() -> Iterator[None]:
    """End the block at its next wait after a signal, with SystemExit. Enter before any thread."""
    held = {*ENDING, signal.SIGCHLD}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, held)
    try:
        yield
    except Interrupted as interruption:
        raise SystemExit(interruption.exit_status) from None
    finally:
        while signal.sigtimedwait(held, 0):
            pass
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def heed_signals() -> None:
    """Raise Interrupted if an ending signal is pending, and not ignored as under nohup."""
    for number in sorted(signal.sigpending() & ENDING):
        if signal.getsignal(number) != signal.SIG_IGN:
            raise Interrupted(number)


def _in_background(work: Callable[[], T]) -> futures.Future[T]:
    """Not an executor, whose threads Python waits for at its exit."""
    outcome: futures.Future[T] = futures.Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def call(work: Callable[[], T], seconds: float | None = None) -> T:
    """Run `work` on a thread, and return or raise as it does. Raises Interrupted or Overdue."""
    heed_signals()
    return _result(_in_background(work), seconds or PATIENCE)


def finish(work: Callable[[], None]) -> None:
    """Run a cleanup. It is left undone at the deadline, or a moment after a signal."""
    outcome = _in_background(work)
    try:
        _result(outcome, PATIENCE)
    except Interrupted:
        futures.wait([outcome], _GRACE)
    except Overdue:
        pass


def _result(outcome: futures.Future[T], seconds: float) -> T:
    stopwatch = Stopwatch(SystemClock())
    while not futures.wait([outcome], _GLANCE).done:
        heed_signals()
        if stopwatch.read() >= seconds:
            raise Overdue
    return outcome.result()
