"""The highest baud rate or SPI clock that a line has held, kept where a faster one has failed.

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
"""What can be a baud rate, or a clock in hertz."""


class LineMemory:
    def __init__(self, port: str, key: str) -> None:
        self._key = key
        # A pseudo-terminal's number is soon another's.
        self._is_passing = port.startswith("/dev/pts/")
        name = quote(os.fsencode(port), safe="")[-_LONGEST_NAME:]
        self._path = _folder() / f"line-{name}.json"

    def __str__(self) -> str:
        return str(self._path)

    def can_keep(self) -> bool:
        """Whether `keep` would work now. Only a real write shows that the disk has room."""
        if self._is_passing:
            return True
        trial = self._path.with_suffix(".trial")
        try:
            self._write(trial, _RATES[-1])
            trial.unlink()
            # No rename replaces a folder.
            return not self._path.is_dir()
        except OSError:
            return False

    def recall(self) -> int | None:
        """The rate that was kept, if any. A damaged file is ignored, with a warning."""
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
        """Store this rate so that it outlasts a power cut. Returns whether that has worked."""
        if self._is_passing:
            return False
        try:
            self._write(self._path, rate)
        except OSError as error:
            log.warning("Cannot write %s: %s.", self._path, error.strerror)
            return False
        return True

    def _write(self, path: Path, rate: int) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, json.dumps({"format": FORMAT, self._key: rate}).encode())


def _folder() -> Path:
    if of_the_service := os.environ.get("STATE_DIRECTORY"):
        return Path(of_the_service.partition(":")[0])
    home = os.environ.get("XDG_STATE_HOME") or f"{os.environ.get('HOME', '/')}/.local/state"
    return Path(home, "ifdbridge").absolute()
