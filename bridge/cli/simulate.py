import logging
import signal
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

from bridge.cli import options
from bridge.jobs.simulation import load, simulation
from bridge.sim.boards import I2C, SPI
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
    add_board_and_bus(parser)
    options.add_save(parser)


def add_board_and_bus(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--board", metavar="NAME", help="Simulate a weak board of the module, such as long-wires."
    )
    parser.add_argument(
        "--bus",
        metavar=f"{SPI}|{I2C}",
        type=str.lower,
        choices=(SPI, I2C),
        help="Put the simulated module on this bus, and not on a serial port.",
    )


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
            module,
            load(card) if card else None,
            arguments.link,
            arguments.save,
            arguments.board,
            arguments.bus,
        ) as outlet,
        suppress(KeyboardInterrupt),
    ):
        for number in endings:
            signal.signal(number, end)
        print(f"Simulated {module} on {outlet.path}", flush=True)
        for answer in answers(sys.stdin.buffer, partial(obey, outlet)) if sys.stdin else ():
            if answer.refused:
                print(f"ifdbridge: {answer.text}", file=sys.stderr, flush=True)
            else:
                print(answer.text, flush=True)
        while True:
            signal.pause()
