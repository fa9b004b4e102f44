"""The ways in which a file may be damaged, whatever it was meant to hold."""

import os
from contextlib import contextmanager

_NOBODY = 65534


def holding(content):
    return lambda path: path.write_bytes(content)


def _huge(path):
    path.touch()
    os.truncate(path, 1 << 36)  # It is sparse, so it takes no room.


DAMAGES = {
    "empty": holding(b""),
    "zeros": holding(bytes(4096)),
    "not-utf-8": holding(b"\xff\xfe\x80{\xc3"),
    "deep": holding(b"[" * 100_000),
    "blank-lines": holding(b"\n" * 500_000),
    "huge": _huge,
    "folder": lambda path: path.mkdir(),
    "fifo": os.mkfifo,
    "endless-device": lambda path: path.symlink_to("/dev/zero"),
    "symlink-loop": lambda path: path.symlink_to(path.name),
}
"""Each function makes its file at a path where there is none."""


@contextmanager
def without_privileges():
    """Give up root's right to read and write any file, for a while."""
    own = os.geteuid()
    os.seteuid(own or _NOBODY)
    try:
        yield
    finally:
        os.seteuid(own)
