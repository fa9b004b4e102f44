"""Putting a set of files in place, all or none, and taking them away again."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

Content = bytes | Path
"""A file's bytes, or a symlink's target."""


def missing_folders(paths: Iterable[Path]) -> set[Path]:
    return {folder for path in paths for folder in path.parents if not folder.exists()}


def put_all(contents: Mapping[Path, Content]) -> None:
    """In this order. If one fails, all are as they were."""
    with ExitStack() as undo:
        for folder in sorted(missing_folders(contents)):
            folder.mkdir()
            undo.callback(remove_if_empty, [folder])
            folder.chmod(0o755)
        for path, content in contents.items():
            before = _read(path)
            _put(path, content)
            if before is None:
                undo.callback(path.unlink)
            else:
                undo.callback(_put, path, before)
        undo.pop_all()


def remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _read(path: Path) -> Content | None:
    if path.is_symlink():
        return path.readlink()
    return path.read_bytes() if path.exists() else None


def _put(path: Path, content: Content) -> None:
    # pcscd, systemd and polkit skip such a name, and a running pcscd keeps the old file.
    staged = path.with_name(f".{path.name}.new")
    staged.unlink(missing_ok=True)
    try:
        if isinstance(content, Path):
            staged.symlink_to(content)
        else:
            with staged.open("xb") as file:
                file.write(content)
                file.flush()
                os.fchmod(file.fileno(), 0o644)
                os.fsync(file.fileno())
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)
