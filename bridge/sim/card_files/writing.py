"""This file saves a simulated card to a file, in the format that the file's suffix names."""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from bridge.sim.card_files import eml, flipper, mct, proxmark_json, raw
from bridge.sim.card_files.dump import Dump, Rendering
from bridge.sim.card_files.messages import naming, shown
from bridge.sim.card_files.reading import card_in, require_a_file
from bridge.sim.card_files.snapshot import dump_of
from bridge.sim.cards.card import Card

_RENDERERS = {
    ".eml": eml.render,
    ".json": proxmark_json.render,
    ".mct": mct.render,
    ".nfc": flipper.render,
}


def save_card(card: Card, path: Path) -> str:
    """Save a simulated card to a file atomically, or raise ValueError and change nothing.

    Return a one-line message on the unknown values that were saved as defaults and the values that
    the file format cannot hold. The message is empty if there are none.
    """
    with naming("cannot save to", path):
        target = _target(path)
        data, remark = _content(card, path)
        _replace(*target, data)
    return remark


def check_can_save(card: Card | None, path: Path) -> None:
    """Raise ValueError if saving a card to a path would fail, without writing anything.

    If the card is None, only the path is checked.
    """
    with naming("cannot save to", path):
        _target(path)
        if card is not None:
            _content(card, path)


def _content(card: Card, path: Path) -> tuple[bytes, str]:
    """Return the file content that saves a simulated card, and a message for the user.

    The message names the values that were saved as defaults or left out. Raise ValueError unless
    the content loads again as a card of the same family, UID length and size.
    """
    dump = dump_of(card)
    rendering = _RENDERERS.get(path.suffix.lower(), raw.render)(dump)
    # In a format with no header, an unusual block 0 can make the file load as another card.
    with suppress(ValueError):
        if _shape(card_in(rendering.data, path.name)) == _shape(card):
            return rendering.data, _remark(dump, rendering)
    raise ValueError("this format would lose the card's UID or size: use .json")


def _shape(card: Card) -> tuple[str, int, int]:
    return card.family, len(card.uid), len(card.memory)


def _remark(dump: Dump, rendering: Rendering) -> str:
    filled = [f"the {name}" for name in rendering.filled_values]
    if offsets := list(rendering.filled_bytes):
        filled.append(f"{len(offsets)} bytes in {dump.rows_at(offsets)}")
    remarks = [f"this format has no place for the {name}" for name in rendering.dropped]
    if filled:
        remarks.append(f"never read, and filled in as on the simulated card: {', '.join(filled)}")
    return "; ".join(remarks)


def _target(path: Path) -> tuple[Path, os.stat_result | None]:
    """Return the path that saving a card would write, with symlinks resolved, and its `stat`.

    The `stat` is None if no such file exists. Raise ValueError if writing it is not allowed.
    """
    target, status = Path(os.path.realpath(path)), None
    with suppress(FileNotFoundError):
        status = path.stat()
    if status:
        require_a_file(status)
    if not target.parent.is_dir():
        raise ValueError(f"there is no folder {shown(target.parent)}")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise ValueError(f"the folder {shown(target.parent)} is not writable")
    # Replacing the file by a rename would bypass its own write protection.
    if status and not os.access(target, os.W_OK):
        raise ValueError("it is read-only")
    return target, status


def _replace(target: Path, old: os.stat_result | None, data: bytes) -> None:
    """Replace a file's content atomically, keeping its owner and mode where that is possible."""
    # mkstemp gives a new file the mode 0600, which keeps a card's keys private.
    descriptor, name = tempfile.mkstemp(prefix=".card-", dir=target.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            if old:
                # Only root can change a file's owner.
                with suppress(OSError):
                    os.fchown(descriptor, old.st_uid, old.st_gid)
                # FAT, as on a Flipper's SD card, has no file modes.
                with suppress(PermissionError):
                    os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        Path(name).replace(target)
    except BaseException:
        Path(name).unlink(missing_ok=True)
        raise
    with suppress(OSError):  # The card is saved, even where a folder cannot be synced.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
