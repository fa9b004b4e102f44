"""The highest baud rate or SPI clock that a line has held, kept where a faster one has failed.

A line that carries nothing at some rate leaves its module there until the power goes. Without
this, each start of the bridge would do that again.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

FORMAT = 1
_LONGEST_NAME = 200


class LineMemory:
    def __init__(self, port: str, key: str) -> None:
        self._key = key
        # A pseudo-terminal's number is soon another's.
        self._is_passing = port.startswith("/dev/pts/")
        self._path = _folder() / f"line-{quote(port, safe='')[-_LONGEST_NAME:]}.json"

    def __str__(self) -> str:
        return str(self._path)

    def can_keep(self) -> bool:
        if self._is_passing:
            return True
        existing = next(each for each in self._path.parents if os.path.exists(each))  # noqa: PTH110
        return os.access(existing, os.W_OK)

    def recall(self) -> int | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return int(json.loads(self._path.read_text())[self._key])
        return None

    def keep(self, rate: int) -> bool:
        if self._is_passing:
            return False
        staged = self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with staged.open("w") as file:
                json.dump({"format": FORMAT, self._key: rate}, file)
                file.flush()
                os.fsync(file.fileno())  # The cure is to cut the power.
            staged.replace(self._path)
        except OSError:
            return False
        return True


def _folder() -> Path:
    if of_the_service := os.environ.get("STATE_DIRECTORY"):
        return Path(of_the_service.partition(":")[0])
    home = os.environ.get("XDG_STATE_HOME") or f"{os.environ.get('HOME', '/')}/.local/state"
    return Path(home, "ifdbridge").absolute()
