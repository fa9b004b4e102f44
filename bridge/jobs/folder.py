"""A temporary folder for Unix sockets, which only the current user can enter."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from bridge.errors import BridgeError

_LONGEST_PARENT = 60
"""The longest usable TMPDIR, in bytes. A Unix socket's whole path has at most 107 bytes."""


@contextmanager
def private_folder(
    prefix: str = "ifdbridge-sim-", suits: Callable[[Path], bool] = lambda _: True
) -> Iterator[Path]:
    """Yield a temporary folder for Unix sockets, and delete it afterwards. Raises BridgeError.

    The folder is in TMPDIR if that path is short enough and `suits` accepts it, and else in /tmp.
    """
    try:
        parent = Path(gettempdir())
        is_usable = suits(parent) and len(os.fsencode(parent)) <= _LONGEST_PARENT
        folder = TemporaryDirectory(prefix=prefix, dir=parent if is_usable else "/tmp")
    except OSError as error:
        raise BridgeError(f"Cannot make a temporary folder: {error}. Set TMPDIR.") from error
    with folder as name:
        yield Path(name)
