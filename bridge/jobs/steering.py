"""Letting child programs steer a simulator, through a socket that only this user can reach."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from bridge.errors import BridgeError
from bridge.sim.console import obey
from bridge.sim.input_socket import InputSocket
from bridge.sim.outlet import Outlet

VARIABLE = "IFDBRIDGE_SIMULATOR"


@contextmanager
def steering(outlet: Outlet, folder: Path) -> Iterator[None]:
    """Serve a simulator's commands, such as placing a card, on a Unix socket in `folder`.

    During the `with` block, the environment variable IFDBRIDGE_SIMULATOR holds the socket's path.
    """
    path, before = folder / "input.sock", os.environ.get(VARIABLE)
    try:
        server = InputSocket(path, partial(obey, outlet))
    except OSError as error:
        raise BridgeError(f"Cannot make the socket {path}: {error}. Set TMPDIR.") from error
    with closing(server):
        os.environ[VARIABLE] = str(path)
        try:
            yield
        finally:
            os.environ.pop(VARIABLE, None)
            if before is not None:
                os.environ[VARIABLE] = before
