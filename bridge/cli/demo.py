"""`ifdbridge demo` shows a PC/SC program's exchanges with a simulated module and card."""

from argparse import ArgumentParser, Namespace
from contextlib import closing

from rich.console import Console
from rich.table import Table

from atr.card import Kind
from bridge.cli import options
from bridge.errors import BridgeError
from bridge.jobs.demo import run_demo
from bridge.modules.catalog import AUTO, DRIVERS
from bridge.pcsc.waiting import exit_on_signal, heed_signals
from ifd.hexdump import show
from ifd.secrecy import show_command

DEFAULT_MODULE = "m102"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_module(parser, DEFAULT_MODULE)


def run(arguments: Namespace) -> None:
    module = DEFAULT_MODULE if arguments.module == AUTO else arguments.module
    title = f"pyscard, pcscd, the bridge and a simulated {DRIVERS[module].title}"
    table = Table("Step", "APDU", "Serial frames (** is a secret)", title=title, show_lines=True)
    with exit_on_signal(), closing(run_demo(module)) as run:
        steps = list(run)
        heed_signals()
    for step in steps:
        colour = "green" if step.answer == step.expected else "red"
        lines = [f"> {show_command(step.apdu, Kind.CLASSIC_1K)}"] if step.apdu else []
        lines.append(f"[{colour}]< {show(step.answer)}[/]")
        table.add_row(step.title, "\n".join(lines), "\n".join(step.frames))
    Console().print(table)
    for step in steps:
        if step.answer != step.expected:
            raise BridgeError(f"Wrong answer to {step.title!r}: expected {show(step.expected)}.")
    print(f"All {len(steps)} answers were right.")
