"""What goes into the guest afresh on each run."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

from tests.distro import CHECKOUT, HERE

NEW, FIRST, LAST = "/home/owner/ifdbridge", "/home/owner/first", "/home/owner/last"
RELEASES = {"d687cb7": FIRST, "b87e5b8": LAST}
SCRIPTS, PACKAGE = "/srv/scripts", "/srv/ifdbridge.deb"


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", "-C", CHECKOUT, *arguments], timeout=60)


def revision() -> str:
    return _git("describe", "--always", "--dirty").decode().strip()


def released(name: str) -> list[str]:
    return [_git("show", f"{release}:{name}").decode() for release in RELEASES]


def pack(archive: Path, package: Path) -> None:
    """A tar file to unpack at /: the package, the working tree, the releases and the scripts."""
    names = os.fsdecode(_git("ls-files", "-z", "--cached", "--others", "--exclude-standard"))
    with tarfile.open(archive, "w") as packed:
        for name in filter(None, names.split("\0")):
            if (CHECKOUT / name).exists():  # git still lists a file that was just deleted.
                packed.add(CHECKOUT / name, f"{NEW}/{name}")
        for release, folder in RELEASES.items():
            with tarfile.open(fileobj=io.BytesIO(_git("archive", release))) as old:
                for member in old.getmembers():
                    content = old.extractfile(member) if member.isfile() else None
                    member.name = f"{folder}/{member.name}".lstrip("/")
                    packed.addfile(member, content)
        packed.add(HERE / "guest", SCRIPTS)
        packed.add(package, PACKAGE)
