"""Running a program as if in our place: its streams, its signals and its exit status."""

import os
import signal
from contextlib import suppress

from bridge.errors import BridgeError
from bridge.pcsc.signals import ENDING, status_after
from bridge.pcsc.waiting import heed_signals

_SENT_BY_THE_KERNEL = 0x80
_KEYS = (signal.SIGINT, signal.SIGQUIT)
_NOT_RUNNABLE, _NOT_FOUND = 126, 127


def run(command: list[str]) -> int:
    """Run a program, inside `exit_on_signal`, and return a shell's status. Raises BridgeError."""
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
    while not (ended := os.waitpid(pid, os.WNOHANG))[0]:
        caught = signal.sigwaitinfo({*ENDING, signal.SIGCHLD})
        if caught.si_signo in ENDING:
            passed_on.add(caught.si_signo)
            _pass_on(caught, pid)
    for number in passed_on:
        signal.raise_signal(number)  # Held again, so that our cleanup does not linger.
    status = os.waitstatus_to_exitcode(ended[1])
    return status if status >= 0 else status_after(-status)


def _pass_on(caught: signal.struct_siginfo, pid: int) -> None:
    from_the_keyboard = caught.si_code == _SENT_BY_THE_KERNEL and caught.si_signo in _KEYS
    if not from_the_keyboard:  # Else it has had its own.
        with suppress(PermissionError):  # It may have become another user.
            os.kill(pid, caught.si_signo)
