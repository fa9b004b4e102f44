"""This file gives a simulated module a device path, which other processes can open."""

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
    """This base class offers a simulated reader to other processes at a device path.

    The path can be removed to simulate unplugging. While the object is entered as a context
    manager, a thread passes the host's requests to the reader, `line.module`. Other threads must
    hold `lock` to access the reader during that time.
    """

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
        """Create the simulated reader's pseudo-terminal or socket, and start serving it.

        Also creates its symlink and sets `path`. Raises OSError if either cannot be created.
        """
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
        """Stop serving the simulated module and remove its device, leaving the module powered.

        The caller must not hold `lock`, which the serving thread may need before it can end.
        """
        if self._cleanup:
            self._cleanup.close()
            self._cleanup = None

    @abstractmethod
    def _open(self, stack: ExitStack) -> str:
        """Create the simulated module's device, serve it until `stack` is closed, and return its
        path.
        """

    def _run(self, stack: ExitStack, serve: Callable[[int], None]) -> None:
        """Run the function `serve` on a new thread, which is stopped and joined when `stack` is
        closed.

        `serve` is given a file descriptor that becomes readable when it must return.
        """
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
