import logging
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bridge.cli.options import (
    BridgeOptions,
    add_bridge_options,
    add_flag,
    add_port,
)
from bridge.cli.signals import exit_on_signal
from bridge.clock import SystemClock
from bridge.jobs.verify.run import verify
from bridge.pcsc.waiting import heed_signals
from bridge.station import Station


def add_arguments(parser: ArgumentParser) -> None:
    add_port(parser, required=True)
    add_flag(parser, "--write", "Also write, in an empty block that is put back.")
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="Save the findings and every frame."
    )
    add_bridge_options(parser)


def run(arguments: Namespace) -> int:
    options = BridgeOptions.of(arguments)
    options.start_logging(logging.WARNING)
    with exit_on_signal():
        outcome = verify(
            Station(options.wiring(arguments.port), options.settings(), SystemClock()),
            may_write=arguments.write,
            report_to=arguments.report,
            progress=lambda number, total, claim: _tell(f"[{number}/{total}] {claim}"),
            ask=_tell if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None,
            interrupt=heed_signals,
        )
    print("\n".join(outcome.lines()))
    return int(outcome.differs)


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
