"""Putting a set of files in place, all or none, and taking them away again."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from bridge.filesystem import read_file, write_file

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
            write_file(path, content)
            if before is None:
                undo.callback(path.unlink)
            else:
                undo.callback(write_file, path, before)
        undo.pop_all()


def remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _read(path: Path) -> Content | None:
    if path.is_symlink():
        return path.readlink()
    return read_file(path) if path.exists() else None
