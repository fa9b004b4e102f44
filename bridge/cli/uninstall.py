"""`ifdbridge uninstall` removes a reader that `ifdbridge install` has set up."""

from argparse import ArgumentParser, Namespace

from bridge.cli.install import add_place
from bridge.system.installation import Installation


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--name", required=True, help="The reader's name in PC/SC.")
    add_place(parser)


def run(arguments: Namespace) -> None:
    Installation(arguments.name, arguments.root, arguments.dry_run, print).uninstall()
