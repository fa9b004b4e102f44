"""Writing a set of files so that all or none are changed, and removing their empty folders."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from bridge.filesystem import read_file, write_file

Content = bytes | Path
"""What to put at a path: the bytes of a file, or the target of a symbolic link."""


def missing_folders(paths: Iterable[Path]) -> set[Path]:
    """Return the folders, at any level above the given paths, that do not exist yet."""
    return {folder for path in paths for folder in path.parents if not folder.exists()}


def put_all(contents: Mapping[Path, Content]) -> None:
    """Write files and symbolic links in the given order, creating any missing folders.

    If one write fails, every file and folder is restored to what it was before.
    """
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
    """Remove each of the given folders that is empty, subfolders before their parents."""
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _read(path: Path) -> Content | None:
    if path.is_symlink():
        return path.readlink()
    return read_file(path) if path.exists() else None
