"""The report file of `ifdbridge verify`. It has the format of the tests' recorded exchanges."""

import os
import platform
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from bridge.errors import BridgeError
from bridge.jobs.verify.outcome import Outcome

FORMAT = 1


def check_can_write(path: Path) -> None:
    """Raise BridgeError unless `ifdbridge verify` can write its results to a file at this path."""
    target = Path(os.path.realpath(path))
    if (target.exists() and not target.is_file()) or not os.access(target.parent, os.W_OK):
        raise BridgeError(f"Cannot write the report to {path}. Name a file in a folder of yours.")


def write_report(path: Path, outcome: Outcome, frames: Sequence[str]) -> None:
    """Write the results of `ifdbridge verify` and the recorded frames to a file, atomically.

    Raises BridgeError.
    """
    uid = outcome.card.uid.hex(" ").upper() if outcome.card else "none"
    head = [
        f"ifdbridge verify, report format {FORMAT}",
        f"ifdbridge {version('ifdbridge')}, pyserial {version('pyserial')}, "
        f"Python {platform.python_version()}, {platform.platform()}",
        f"The frames show the real UID of each card on the module. The one that was tried: {uid}.",
        "Keys and whatever was read from a card are zeros here, with the checksums recomputed.",
        "",
        *outcome.lines(),
    ]
    text = "\n".join([*(f"# {line}".rstrip() for line in head), *frames, ""])
    target = Path(os.path.realpath(path))
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".ifdbridge-") as folder:
            staged = Path(folder, "report")
            staged.write_text(text)
            staged.replace(target)
    except OSError as error:
        raise BridgeError(f"Cannot write the report to {path}: {error.strerror}.") from error
