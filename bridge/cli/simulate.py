import logging
import signal
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

from bridge.cli import options
from bridge.jobs.simulation import load, simulation
from bridge.sim.console import obey
from bridge.sim.input_lines import answers


def add_arguments(parser: ArgumentParser) -> None:
    options.add_module(parser, None)
    parser.add_argument(
        "--card", metavar="KIND|FILE", help="Start with this card, such as classic1k or a dump."
    )
    parser.add_argument(
        "--link", metavar="PATH", type=Path, help="Make this a symlink to the port."
    )
    options.add_save(parser)


def run(arguments: Namespace) -> None:
    logging.basicConfig(format="ifdbridge: %(message)s")
    module, card = arguments.module, arguments.card
    endings = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

    def end(*_: object) -> None:
        for number in endings:  # A second one must not cut the saving short.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    with (
        simulation(
            module, load(card) if card else None, arguments.link, arguments.save
        ) as terminal,
        suppress(KeyboardInterrupt),
    ):
        for number in endings:
            signal.signal(number, end)
        print(f"Simulated {module} on {terminal.path}", flush=True)
        for answer in answers(sys.stdin.buffer, partial(obey, terminal)) if sys.stdin else ():
            if answer.refused:
                print(f"ifdbridge: {answer.text}", file=sys.stderr, flush=True)
            else:
                print(answer.text, flush=True)
        while True:
            signal.pause()
