"""A process can shut down cleanly on a terminating signal, by a callback or by an exception."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("HUP", "INT", "QUIT", "TERM", "USR1", "USR2", "ALRM", "VTALRM", "PROF", "XCPU", "IO")
_NOT_ON_EVERY_MACHINE = ("PWR", "STKFLT")

ENDING: frozenset[int] = frozenset(
    [getattr(signal, f"SIG{name}") for name in _NAMES]
    + [each for each in signal.Signals if each.name[3:] in _NOT_ON_EVERY_MACHINE]
    + list(range(signal.SIGRTMIN, signal.SIGRTMAX + 1))
)
"""These signals end a process by default. SIGKILL and those that report a crash are left out.

Python ignores SIGPIPE and SIGXFSZ, so that the write fails instead.
"""

_BY_SIGNAL = 128
_ALWAYS_OBEYED = (signal.SIGINT, signal.SIGTERM)
"""A script's background job starts with SIGINT ignored, and may still be stopped with it."""


def status_after(number: int) -> int:
    """Return the exit status that a shell reports for a program which this signal has ended."""
    return _BY_SIGNAL + number


class Signalled(BaseException):
    """A signal has asked the process to end. Like KeyboardInterrupt, this is not an error."""

    def __init__(self, number: int) -> None:
        self.exit_status = status_after(number)


def on_ending(action: Callable[[int], None], *, is_service: bool = False) -> None:
    """Install `action` as the handler of the signals that would end the process.

    `action` gets the signal's number. A signal that is ignored, as SIGHUP is under nohup, stays
    ignored. With `is_service`, SIGINT and SIGTERM are handled even if they were ignored.
    """
    for number in ENDING:
        if signal.getsignal(number) != signal.SIG_IGN or (is_service and number in _ALWAYS_OBEYED):
            signal.signal(number, lambda caught, _: action(caught))


@contextmanager
def raising(*, is_service: bool = False) -> Iterator[None]:
    """Raise Signalled inside the `with` block at the first signal that would end the process.

    Later signals are dropped, so that they cannot cut the cleanup short: a closing terminal sends
    two.
    """
    is_armed = True

    def end(number: int) -> None:
        nonlocal is_armed
        if is_armed:
            is_armed = False
            raise Signalled(number)

    on_ending(end, is_service=is_service)
    try:
        yield
    finally:
        is_armed = False
