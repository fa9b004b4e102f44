"""Stores the highest baud rate or SPI clock that a line has carried, once a higher one fails.

A line that carries nothing at some rate leaves its module there until the power goes. Without
this, each start of the bridge would do that again.
"""

import json
import logging
import os
from pathlib import Path
from urllib.parse import quote

from bridge.filesystem import read_file, write_file

log = logging.getLogger("ifdbridge")

FORMAT = 1
_LONGEST_NAME = 200
_RATES = range(1, 100_000_000)
"""The plausible values of a baud rate, or of an SPI clock in hertz."""


class LineMemory:
    """A file that keeps the highest working baud rate or SPI clock of one port across restarts."""

    def __init__(self, port: str, key: str) -> None:
        self._key = key
        # A pseudo-terminal's number is soon reused, so nothing is stored for one.
        self._is_passing = port.startswith("/dev/pts/")
        name = quote(os.fsencode(port), safe="")[-_LONGEST_NAME:]
        self._path = _folder() / f"line-{name}.json"

    def __str__(self) -> str:
        return str(self._path)

    def can_keep(self) -> bool:
        """Return whether a port's working baud rate or SPI clock could be stored on disk now.

        It writes a temporary file, because only a real write shows that the disk has room.
        """
        if self._is_passing:
            return True
        trial = self._path.with_suffix(".trial")
        try:
            self._write(trial, _RATES[-1])
            trial.unlink()
            # The file is put in place by a rename, which cannot replace a folder.
            return not self._path.is_dir()
        except OSError:
            return False

    def recall(self) -> int | None:
        """Return the baud rate or SPI clock in hertz that is stored for the port, or None.

        A damaged file is ignored, with a warning.
        """
        try:
            stored = json.loads(read_file(self._path))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            cause = error.strerror
        except (ValueError, RecursionError):
            cause = "It is not valid JSON"
        else:
            rate = stored.get(self._key) if isinstance(stored, dict) else None
            if type(rate) is int and rate in _RATES:
                return rate
            cause = f"It has no valid {self._key}"
        log.warning("Ignoring %s: %s.", self._path, cause)
        return None

    def keep(self, rate: int) -> bool:
        """Store the port's highest working baud rate or SPI clock, and return whether that worked.

        The file survives a power cut.
        """
        if self._is_passing:
            return False
        try:
            self._write(self._path, rate)
        except OSError as error:
            log.warning("Cannot write %s: %s.", self._path, error.strerror)
            return False
        return True

    def forget(self) -> None:
        """Remove the port's stored baud rate or SPI clock, once a higher one has worked."""
        try:
            self._path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Cannot remove %s: %s.", self._path, error.strerror)

    def _write(self, path: Path, rate: int) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, json.dumps({"format": FORMAT, self._key: rate}).encode())


def _folder() -> Path:
    if of_the_service := os.environ.get("STATE_DIRECTORY"):
        return Path(of_the_service.partition(":")[0])
    home = os.environ.get("XDG_STATE_HOME") or f"{os.environ.get('HOME', '/')}/.local/state"
    return Path(home, "ifdbridge").absolute()
