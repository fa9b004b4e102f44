"""The `ifdbridge` command.

Each command is a module with `add_arguments` and `run`. Only the one that is asked for is
imported, so that `serve` stays small.
"""

import os
import sys
from collections.abc import Sequence

from bridge.cli.parsers import COMMANDS, COMPLETION_VARIABLE, command_parser, module_of, top_parser
from bridge.errors import BridgeError


def run(words: Sequence[str]) -> int:
    """The exit status. Raises BridgeError."""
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
    try:
        if request := os.environ.get(COMPLETION_VARIABLE):
            from bridge.cli import completion

            status = completion.answer(request)
        else:
            status = run(sys.argv[1:])
        sys.stdout.flush()
    except BridgeError as error:
        print(f"ifdbridge: {error}", file=sys.stderr)
        status = error.exit_status
    except KeyboardInterrupt:
        status = 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # For the flush at exit.
        status = 1
    sys.exit(status)
