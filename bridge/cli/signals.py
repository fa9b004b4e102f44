from collections.abc import Iterator
from contextlib import contextmanager

from bridge.pcsc import waiting


@contextmanager
def exit_on_signal() -> Iterator[None]:
    """A signal ends the block at its next wait, silently and with a shell's exit status."""
    try:
        with waiting.signals_held():
            yield
    except waiting.Interrupted as interruption:
        raise SystemExit(interruption.exit_status) from None
