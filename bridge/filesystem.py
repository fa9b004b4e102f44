"""These functions handle files that may be damaged, vanish at any moment, or be on a full disk."""

import errno
import os
import stat
from pathlib import Path

_LARGEST = 16 << 20
"""The bridge refuses to read a file of more than this many bytes."""


def read_file(path: Path) -> bytes:
    """Read a regular file of up to 16 MiB, without ever waiting for a writer. Raises OSError."""
    # Check the file's type first, since opening a device can reset the hardware behind it.
    if not stat.S_ISREG(path.stat().st_mode):
        raise OSError(errno.EINVAL, "Not a regular file", str(path))
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        content = file.read(_LARGEST + 1) or b""
    if len(content) > _LARGEST:
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG), str(path))
    return content


def write_file(path: Path, content: bytes | Path) -> None:
    """Replace a file with these bytes, or with a symlink to this path, in one step.

    Raises OSError, and then leaves the old file as it was and no part of the new one.
    """
    # pcscd, systemd and polkit skip a hidden .new file, and a running pcscd keeps the old file.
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


def real_path(path: str | Path) -> Path:
    """Follow the symlinks in a path. A loop, or a link that vanishes meanwhile, is no error."""
    try:
        return Path(os.path.realpath(path))
    except OSError:  # udev has removed the link between lstat and readlink.
        return Path(path)
