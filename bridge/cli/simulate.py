import logging
import signal
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

from bridge.cli.options import Save, value
from bridge.modules.catalog import module_named


def simulate(
    module: Annotated[
        str, value("M", "The module to simulate, such as m102.", callback=module_named)
    ],
    card: Annotated[
        str | None, value("KIND|FILE", "Start with this card, such as classic1k or a dump.")
    ] = None,
    link: Annotated[Path | None, value("PATH", "Make this a symlink to the port.")] = None,
    save: Save = None,
) -> None:
    """Run a simulated module on a pseudo-terminal. Type `help` for what it takes as input."""
    from bridge.jobs.simulation import load, simulation
    from bridge.sim.console import obey
    from bridge.sim.input_lines import answers

    logging.basicConfig(format="ifdbridge: %(message)s")
    endings = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

    def end(*_: object) -> None:
        for number in endings:  # A second one must not cut the saving short.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    with (
        simulation(module, load(card) if card else None, link, save) as terminal,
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
