"""`ifdbridge exec` runs a PC/SC program on a real or simulated module, under a private pcscd."""

from argparse import REMAINDER, ArgumentParser, Namespace
from contextlib import ExitStack

from bridge.cli import options
from bridge.cli.simulate import add_board_and_bus
from bridge.cli.usage import USAGE_ERROR
from bridge.clock import SystemClock
from bridge.errors import BridgeError
from bridge.jobs import child
from bridge.jobs.private_reader import private_reader
from bridge.jobs.simulation import simulated_station
from bridge.modules.catalog import AUTO
from bridge.pcsc import waiting
from bridge.station import Station


def add_arguments(parser: ArgumentParser) -> None:
    options.add_port(parser)
    parser.add_argument(
        "--simulate",
        metavar="KIND|FILE",
        help="Simulate a module with this card, such as classic1k, or none.",
    )
    add_board_and_bus(parser)
    options.add_save(parser)
    options.add_name(parser)
    parser.add_argument("command", metavar="-- COMMAND...", nargs=REMAINDER)
    options.add_bridge_options(parser)


def run(arguments: Namespace) -> int:
    port, simulate, save = arguments.port, arguments.simulate, arguments.save
    board, bus, words = arguments.board, arguments.bus, arguments.command
    command = words[1:] if words[:1] == ["--"] else words
    if not command:
        raise BridgeError("Name the program to run: exec ... -- COMMAND.", USAGE_ERROR)
    if bool(port) == bool(simulate):
        raise BridgeError("Give either --port DEV or --simulate KIND.")
    if save and not simulate:
        raise BridgeError("--save writes a simulated card, so it needs --simulate.")
    if (board, bus) != (None, None) and not simulate:
        raise BridgeError("--board and --bus describe a simulated module, so they need --simulate.")
    if board is not None and arguments.module == AUTO:
        raise BridgeError("Each module has its own boards, so --board needs --module.")
    options.start_logging(arguments)
    wiring, settings = options.wiring(arguments, port or ""), options.settings(arguments)
    with waiting.exit_on_signal(), ExitStack() as stack:
        if simulate:
            simulation = simulated_station(simulate, wiring, settings, save, board, bus)
            try:
                station = waiting.call(lambda: stack.enter_context(simulation))
            except waiting.Overdue:
                raise BridgeError(f"Reading {simulate} does not end. Give a plain file.") from None
        else:
            station = Station(wiring, settings, SystemClock())
        stack.enter_context(private_reader(station, arguments.name))
        return child.run(command)
