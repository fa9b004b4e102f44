"""Running a program as if in our place: its streams, its signals and its exit status.

The signals that would end us are blocked and waited for, so no cleanup is ever cut short.
"""

import os
import signal

from bridge.errors import BridgeError

_ENDING = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT}
_SENT_BY_THE_KERNEL = 0x80
_NOT_RUNNABLE, _NOT_FOUND, _BY_SIGNAL = 126, 127, 128


def hold_signals() -> None:
    """Call before any thread starts."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_BLOCK, {*_ENDING, signal.SIGCHLD})


def run(command: list[str]) -> int:
    """The exit status, as a shell would give it."""
    if early := signal.sigpending() & _ENDING:
        return _BY_SIGNAL + int(min(early))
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
    while not (ended := os.waitpid(pid, os.WNOHANG))[0]:
        caught = signal.sigwaitinfo({*_ENDING, signal.SIGCHLD})
        from_the_keyboard = (
            caught.si_code == _SENT_BY_THE_KERNEL and caught.si_signo != signal.SIGHUP
        )
        if caught.si_signo in _ENDING and not from_the_keyboard:  # Else it has had its own.
            os.kill(pid, caught.si_signo)
    status = os.waitstatus_to_exitcode(ended[1])
    return status if status >= 0 else _BY_SIGNAL - status
