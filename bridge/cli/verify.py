import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.options import PORT, BridgeOptions, flag, value, with_bridge_options
from bridge.cli.signals import exit_on_signal
from bridge.clock import SystemClock
from bridge.station import Station


@with_bridge_options
def verify(
    options: BridgeOptions,
    port: Annotated[str, PORT],
    write: Annotated[
        bool, flag("--write", "Also write, in an empty block that is put back.")
    ] = False,
    report: Annotated[Path | None, value("FILE", "Save the findings and every frame.")] = None,
) -> None:
    """Try a real module, with a card on it, against what the bridge assumes of it."""
    from bridge.jobs.verify import run
    from bridge.pcsc.waiting import heed_signals

    options.start_logging(logging.WARNING)
    with exit_on_signal():
        outcome = run.verify(
            Station(options.wiring(port), options.settings(), SystemClock()),
            may_write=write,
            report_to=report,
            progress=lambda number, total, claim: _tell(f"[{number}/{total}] {claim}"),
            ask=_tell if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None,
            interrupt=heed_signals,
        )
    print("\n".join(outcome.lines()))
    raise typer.Exit(int(outcome.differs))


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
