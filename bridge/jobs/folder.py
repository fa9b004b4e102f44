"""A temporary folder for sockets, which only we can enter."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from bridge.errors import BridgeError

_LONGEST_PARENT = 60
"""A socket's whole path has 107 bytes at most."""


@contextmanager
def private_folder(
    prefix: str = "ifdbridge-sim-", suits: Callable[[Path], bool] = lambda _: True
) -> Iterator[Path]:
    """In TMPDIR if that is short enough and `suits`, or else in /tmp. Raises BridgeError."""
    try:
        parent = Path(gettempdir())
        is_usable = suits(parent) and len(os.fsencode(parent)) <= _LONGEST_PARENT
        folder = TemporaryDirectory(prefix=prefix, dir=parent if is_usable else "/tmp")
    except OSError as error:
        raise BridgeError(f"Cannot make a temporary folder: {error}. Set TMPDIR.") from error
    with folder as name:
        yield Path(name)
