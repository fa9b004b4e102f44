"""The `ifdbridge` command.

Each command imports what only it needs when it runs, so that `serve` stays small.
"""

import sys
from typing import Annotated

import typer

from bridge.cli import demo, doctor, execute, install, probe, reader_conf, serve, simulate, verify
from bridge.errors import BridgeError

app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(probe.probe)
app.command("exec", context_settings={"allow_interspersed_args": False})(execute.execute)
app.command()(install.install)
app.command()(install.uninstall)
app.command()(doctor.doctor)
app.command()(verify.verify)
app.command()(serve.serve)
app.command()(reader_conf.reader_conf)
app.command()(simulate.simulate)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ifdbridge {version('ifdbridge')}")
        raise typer.Exit


@app.callback()
def _ifdbridge(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Makes a serial RFID module a standard PC/SC reader."""


def main() -> None:
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="ifdbridge", standalone_mode=False)
    except BridgeError as error:
        print(f"ifdbridge: {error}", file=sys.stderr)
        status = error.exit_status
    except typer.TyperException as error:
        print(f"ifdbridge: {error.format_message()}\nSee ifdbridge --help.", file=sys.stderr)
        status = 2
    except typer.Abort:
        status = 130
    sys.exit(status)
