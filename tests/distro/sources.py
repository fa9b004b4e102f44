"""What goes into the guest afresh on each run."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

from tests.distro import CHECKOUT, HERE

OLD_RELEASE = "b87e5b8"
NEW, OLD = "/home/owner/ifdbridge", "/home/owner/ifdbridge-old"
SCRIPTS = "/srv/scripts"


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", "-C", CHECKOUT, *arguments], timeout=60)


def revision() -> str:
    return _git("describe", "--always", "--dirty").decode().strip()


def old_file(name: str) -> str:
    return _git("show", f"{OLD_RELEASE}:{name}").decode()


def pack(archive: Path) -> None:
    """A tar file to unpack at /: the working tree, the old release and the guest's scripts."""
    names = os.fsdecode(_git("ls-files", "-z", "--cached", "--others", "--exclude-standard"))
    with (
        tarfile.open(archive, "w") as packed,
        tarfile.open(fileobj=io.BytesIO(_git("archive", OLD_RELEASE))) as old,
    ):
        for name in filter(None, names.split("\0")):
            if (CHECKOUT / name).exists():  # git still lists a file that was just deleted.
                packed.add(CHECKOUT / name, f"{NEW}/{name}")
        for member in old.getmembers():
            content = old.extractfile(member) if member.isfile() else None
            member.name = f"{OLD}/{member.name}".lstrip("/")
            packed.addfile(member, content)
        packed.add(HERE / "guest", SCRIPTS)
