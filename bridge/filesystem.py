"""Access to files that may be damaged, may vanish at any moment, or may lie on a full disk."""

import errno
import os
import stat
from pathlib import Path

_LARGEST = 16 << 20
"""The size in bytes beyond which a file is none that the bridge reads."""


def read_file(path: Path) -> bytes:
    """Read a regular file of a sane size, without ever waiting for a writer. Raises OSError."""
    # The kind is checked first, since opening a device can reset what is behind it.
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


def real_path(path: str | Path) -> Path:
    """Follow the symlinks in a path. A loop, or a link that vanishes meanwhile, is no error."""
    try:
        return Path(os.path.realpath(path))
    except OSError:  # udev has removed the link between lstat and readlink.
        return Path(path)
