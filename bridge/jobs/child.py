"""Running a child program that shares our standard streams, our signals and our exit status."""

import os
import signal
from contextlib import suppress

from bridge.errors import BridgeError
from bridge.pcsc.signals import ENDING, status_after
from bridge.pcsc.waiting import heed_signals

_SENT_BY_THE_KERNEL = 0x80
"""The si_code SI_KERNEL, which marks a signal from the kernel, such as the terminal's Ctrl-C."""
_KEYS = (signal.SIGINT, signal.SIGQUIT)
_NOT_RUNNABLE, _NOT_FOUND = 126, 127


def run(command: list[str]) -> int:
    """Run a child program to its end, and return its exit status as a shell would report it.

    Signals that would end this process are forwarded to the child. Call this inside
    `exit_on_signal`. Raises BridgeError if the program cannot be started.
    """
    heed_signals()
    try:
        pid = os.posix_spawnp(
            command[0],
            command,
            os.environ,
            setsigmask=(),
            setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),
        )
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        status = _NOT_RUNNABLE if isinstance(error, PermissionError) else _NOT_FOUND
        raise BridgeError(f"Cannot run {command[0]!r}: {cause}.", status) from error
    passed_on = set()
    while True:
        ended, wait_status = os.waitpid(pid, os.WNOHANG)
        if ended:
            break
        caught = signal.sigwaitinfo({*ENDING, signal.SIGCHLD})
        if caught.si_signo in ENDING:
            passed_on.add(caught.si_signo)
            _pass_on(caught, pid)
    for number in passed_on:
        signal.raise_signal(number)  # Pending again, so that our cleanup ends promptly.
    status = os.waitstatus_to_exitcode(wait_status)
    return status if status >= 0 else status_after(-status)


def _pass_on(caught: signal.struct_siginfo, pid: int) -> None:
    """Forward a signal to the child process, unless it came from a key such as Ctrl-C."""
    from_the_keyboard = caught.si_code == _SENT_BY_THE_KERNEL and caught.si_signo in _KEYS
    if not from_the_keyboard:  # The terminal signals the child itself.
        with suppress(PermissionError):  # The child may have switched to another user.
            os.kill(pid, caught.si_signo)
