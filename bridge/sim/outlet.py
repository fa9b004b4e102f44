"""Where other processes reach a simulated module: a path that can be unplugged."""

import os
import secrets
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from bridge.sim.line import Line


class Outlet(ABC):
    """Serves `line` on a thread while entered. Take `lock` to touch the module meanwhile."""

    def __init__(self, line: Line, link: Path | None = None) -> None:
        self.line = line
        self.lock = threading.RLock()
        self.path = ""
        self._link = link
        self._cleanup: ExitStack | None = None

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        """Make the device and its link, and set `path`. Raises OSError."""
        if self._cleanup:
            return
        with ExitStack() as stack:
            device = self._open(stack)
            if self._link is not None:
                _make_link(self._link, device)
                stack.callback(_remove_link, self._link.absolute(), device)
            self.path = str(self._link or device)
            self._cleanup = stack.pop_all()

    def unplug(self) -> None:
        """Call without `lock`. The module keeps its power."""
        if self._cleanup:
            self._cleanup.close()
            self._cleanup = None

    @abstractmethod
    def _open(self, stack: ExitStack) -> str:
        """Serve a new device until `stack` is closed, and return its path."""

    def _run(self, stack: ExitStack, serve: Callable[[int], None]) -> None:
        """On a thread. `serve` gets a descriptor that becomes readable when it is to end."""
        stop = os.eventfd(0)
        stack.callback(os.close, stop)
        thread = threading.Thread(target=serve, args=(stop,), name="simulator", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(os.eventfd_write, stop, 1)


def _make_link(link: Path, device: str) -> None:
    if link.exists() and not link.is_symlink():
        raise FileExistsError(f"{link} exists and is not a symlink: remove it or use another path")
    staged = link.with_name(f".{secrets.token_hex(8)}")
    try:
        staged.symlink_to(device)
        staged.replace(link)
    except OSError as error:
        with suppress(OSError):
            staged.unlink()
        raise type(error)(f"cannot create the link {link}: {error.strerror}") from None


def _remove_link(link: Path, device: str) -> None:
    with suppress(OSError):
        # A later simulator may have taken the name over.
        if link.readlink() == Path(device):
            link.unlink()
