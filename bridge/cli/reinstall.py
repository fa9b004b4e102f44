"""`ifdbridge reinstall` installs each installed reader again, with its stored options."""

import sys
from argparse import ArgumentParser, Namespace

from bridge.cli import install
from bridge.cli.usage import Parser
from bridge.errors import BridgeError
from bridge.system import succession
from bridge.system.record import as_arguments, damaged_units, installed_readers, not_installed


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--name", help="Only this reader.")
    install.add_program(parser)
    install.add_place(parser)


def run(arguments: Namespace) -> int:
    readers = installed_readers(arguments.root)
    chosen = [reader for reader in readers if arguments.name in (None, reader.name)]
    if arguments.name is not None and not chosen:
        raise not_installed(arguments.name, arguments.root)
    damaged = damaged_units(arguments.root) if arguments.name is None else []
    for unit in damaged:
        advice = "Remove that reader's files, and install it again."
        print(f"ifdbridge: The first line of {unit} is damaged. {advice}", file=sys.stderr)
    has_failed = bool(damaged)
    parser = Parser("ifdbridge install", add_help=False, allow_abbrev=False)
    install.add_reader(parser)
    for reader in chosen:
        try:
            options = succession.options_of(reader, arguments.root)
            words = as_arguments([*options, "--name", reader.name, "--port", reader.port])
            install.run(parser.parse_args(words, Namespace(**vars(arguments))))
        except BridgeError as error:
            print(f"ifdbridge: {reader.name}: {error}", file=sys.stderr)
            has_failed = True
    if not (readers or damaged):
        print("No reader is installed.")
    if not (has_failed or arguments.dry_run):
        succession.retire_the_old_command(arguments.root, arguments.program, print)
    return 1 if has_failed else 0
