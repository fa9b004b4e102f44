import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli import options
from bridge.errors import BridgeError


def simulate(
    module: Annotated[str, options.value("M", "The module to simulate, such as m102.")],
    card: Annotated[
        str | None, typer.Option(metavar="KIND", help="Start with this card, such as classic1k.")
    ] = None,
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Make this a symlink to the port.")
    ] = None,
) -> None:
    """Run a simulated module on a pseudo-terminal. Type `help` for what it takes as input."""
    from bridge.sim.catalog import make_module
    from bridge.sim.console import obey
    from bridge.sim.line import Line
    from bridge.sim.terminal import Terminal

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        try:
            terminal = Terminal(Line(make_module(module)), link)
            if card:
                obey(terminal, f"place {card}")
            stack.enter_context(terminal)
        except (ValueError, OSError) as error:
            raise BridgeError(str(error)) from error
        print(f"Simulated {module} on {terminal.path}", flush=True)
        for line in sys.stdin.buffer if sys.stdin else ():
            try:
                if line.strip():
                    print(obey(terminal, line.decode(errors="replace")), flush=True)
            except ValueError as error:
                print(f"ifdbridge: {error}", file=sys.stderr, flush=True)
        while True:
            signal.pause()
