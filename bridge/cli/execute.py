import logging
from contextlib import ExitStack
from typing import Annotated

import typer

from bridge.cli.options import PORT, BridgeOptions, OptionalName, Save, value, with_bridge_options
from bridge.cli.signals import exit_on_signal
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.station import Station


@with_bridge_options
def execute(
    options: BridgeOptions,
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", show_default=False)],
    port: Annotated[str | None, PORT] = None,
    simulate: Annotated[
        str | None,
        value("KIND|FILE", "Simulate a module with this card, such as classic1k, or with none."),
    ] = None,
    save: Save = None,
    name: OptionalName = None,
) -> None:
    """Run a PC/SC program on a real or simulated module, under a private pcscd."""
    from bridge.jobs import child
    from bridge.jobs.private_reader import private_reader
    from bridge.jobs.simulation import simulated_station
    from bridge.pcsc import waiting

    if bool(port) == bool(simulate):
        raise BridgeError("Give either --port DEV or --simulate KIND.")
    if save and not simulate:
        raise BridgeError("--save writes a simulated card, so it needs --simulate.")
    options.start_logging(logging.WARNING)
    wiring, settings = options.wiring(port or ""), options.settings()
    with exit_on_signal(), ExitStack() as stack:
        if simulate:
            simulation = simulated_station(simulate, wiring, settings, save)
            try:
                station = waiting.call(lambda: stack.enter_context(simulation))
            except waiting.Overdue:
                raise BridgeError(f"Reading {simulate} does not end. Give a plain file.") from None
        else:
            station = Station(wiring, settings, SystemClock())
        stack.enter_context(private_reader(station, name))
        status = child.run(command)
    raise typer.Exit(status)
