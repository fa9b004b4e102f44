"""The `ifdbridge` command starts here.

Each subcommand is a Python module with `add_arguments` and `run`. Only the one that is asked for is
imported, so that `serve` stays small.
"""

import errno
import os
import sys
from collections.abc import Sequence

from bridge.cli import streams
from bridge.cli.parsers import COMMANDS, COMPLETION_VARIABLE, command_parser, module_of, top_parser
from bridge.errors import BridgeError
from bridge.pcsc import signals

_WRITE_ERRORS = (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def run(words: Sequence[str]) -> int:
    """Run the subcommand that `words` name, and return its exit status. Raises BridgeError."""
    if words and words[0] in COMMANDS:
        arguments = command_parser(words[0]).parse_args(words[1:])
        return int(module_of(words[0]).run(arguments) or 0)
    parser = top_parser()
    arguments = parser.parse_args(words[:1])
    if arguments.command:
        parser.error(
            f"There is no command {arguments.command!r}. Choose from {', '.join(COMMANDS)}"
        )
    if arguments.version:
        from importlib.metadata import version

        print(f"ifdbridge {version('ifdbridge')}")
    elif arguments.install_completion or arguments.show_completion:
        from bridge.cli import completion

        print(completion.install() if arguments.install_completion else completion.script())
    else:
        parser.print_help()
    return 0


def main() -> None:
    """Run the command line, print any error, and exit with the status."""
    streams.open_closed_streams()
    streams.protect_standard_error()
    try:
        with signals.raising():
            status = _run_and_report()
            sys.stdout.flush()
    except signals.Signalled as ending:
        streams.discard_standard_output()
        status = ending.exit_status
    except OSError as error:
        if error.filename or error.errno not in _WRITE_ERRORS:
            raise
        streams.discard_standard_output()
        if error.errno != errno.EPIPE:
            print(f"ifdbridge: Cannot write: {error.strerror}.", file=sys.stderr)
        status = 1
    sys.exit(status)


def _run_and_report() -> int:
    """Run the command line or a shell's completion request, and return the exit status.

    A BridgeError is printed on standard error.
    """
    try:
        if request := os.environ.get(COMPLETION_VARIABLE):
            from bridge.cli import completion

            return completion.answer(request)
        return run(sys.argv[1:])
    except BridgeError as error:
        print(f"ifdbridge: {error}", file=sys.stderr)
        return error.exit_status
    except SystemExit as ending:  # argparse exits after --help, whose text is not flushed yet.
        return int(ending.code or 0)
