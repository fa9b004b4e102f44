"""`ifdbridge verify` tests a real module and card against what the bridge assumes of them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from bridge.cli import options
from bridge.jobs.verify.run import verify
from bridge.pcsc.waiting import exit_on_signal, heed_signals


def add_arguments(parser: ArgumentParser) -> None:
    options.add_port(parser, required=True)
    options.add_flag(parser, "--write", "Also write, in an empty block that is put back.")
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="Save the findings and every frame."
    )
    options.add_bridge_options(parser)


def run(arguments: Namespace) -> int:
    options.start_logging(arguments)
    with exit_on_signal():
        outcome = verify(
            options.station(arguments),
            may_write=arguments.write,
            report_to=arguments.report,
            progress=lambda number, total, claim: _tell(f"[{number}/{total}] {claim}"),
            ask=_tell if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None,
            interrupt=heed_signals,
        )
    print("\n".join(outcome.lines()))
    return 1 if outcome.differs else 0


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
