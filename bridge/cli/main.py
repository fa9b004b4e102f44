"""The `ifdbridge` command.

Each command imports what only it needs when it runs, so that `serve` stays small.
"""

import sys

import typer

from bridge.cli import demo, probe, reader_conf, serve, simulate
from bridge.errors import BridgeError

app = typer.Typer(
    help="Makes a serial RFID module a standard PC/SC reader.",
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (demo.demo, probe.probe, reader_conf.reader_conf, serve.serve, simulate.simulate):
    app.command()(command)


def main() -> None:
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="ifdbridge", standalone_mode=False)
    except BridgeError as error:
        sys.exit(f"ifdbridge: {error}")
    except typer.TyperException as error:
        print(f"ifdbridge: {error.format_message()}\nSee ifdbridge --help.", file=sys.stderr)
        status = 2
    except typer.Abort:
        status = 130
    sys.exit(status)
