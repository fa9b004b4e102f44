from collections.abc import Iterator
from contextlib import contextmanager

import typer


@contextmanager
def exit_on_signal() -> Iterator[None]:
    """A signal ends the block at its next wait, silently and with a shell's exit status."""
    from bridge.pcsc import waiting

    try:
        with waiting.signals_held():
            yield
    except waiting.Interrupted as interruption:
        raise typer.Exit(interruption.exit_status) from None
