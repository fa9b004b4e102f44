"""The guest's disk, built once for each recipe and kept in the user's cache."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.distro import CHECKOUT, HERE
from tests.distro.sources import released

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ifdbridge" / "distro"
_LOCK_FILE = CHECKOUT / "requirements.lock"
_RECIPE = (HERE / "build_image.sh", HERE / "guest/agent.py", HERE / "guest/agent.service")
_GUEST_PYTHON = ["--python-version=3.13", "--only-binary=:all:"]
_GUEST_PYTHON += [f"--platform=manylinux_2_{minor}_x86_64" for minor in range(5, 42)]
_GUEST_PYTHON += ["--platform=manylinux2014_x86_64"]
_WITHOUT_A_WHEEL = ("pydes", "pyscard", "spidev")
# What pip asks for to build those, and to install a checkout as editable.
_BUILD_TOOLS = ["setuptools", "wheel", "swig", "editables"]


def base_image(mirror: str, rebuild: bool) -> Path:
    """The folder with `disk`, `kernel` and `initrd`."""
    recipe = b"".join(path.read_bytes() for path in (*_RECIPE, _LOCK_FILE))
    folder = CACHE / f"image-{hashlib.sha256(recipe).hexdigest()[:12]}"
    if folder.exists() and not rebuild:
        return folder
    (CACHE / "debs" / "partial").mkdir(parents=True, exist_ok=True)
    with (CACHE / "build.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit("Another run is building the image. Try again when it is done.")
        for stale in CACHE.glob("image-*"):
            shutil.rmtree(stale)
        unfinished = CACHE / "image-unfinished"
        unfinished.mkdir()
        _build(unfinished, mirror)
        return unfinished.rename(folder)


def machines_mirror() -> str:
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = subprocess.check_output(query, text=True, timeout=60).split()
    if not mirrors:
        sys.exit("apt knows no Debian mirror here. Run `apt-get update`, or give --mirror URL.")
    return mirrors[0]


def in_namespaces(*script) -> list:
    sudo = ["sudo", "--preserve-env=http_proxy,https_proxy"] if os.geteuid() else []
    return [*sudo, "unshare", "--mount", "--pid", "--kill-child", "--mount-proc", "bash", *script]


def _build(folder: Path, mirror: str) -> None:
    log_path = CACHE / "build.log"
    print(f"Building Debian 13, with root for the chroot. Its log is {log_path}", flush=True)
    build = in_namespaces(HERE / "build_image.sh", mirror, CACHE / "debs", folder)
    with log_path.open("w") as log:
        for command in (*_downloads(folder / "wheels"), build):
            if subprocess.run(command, stdout=log, stderr=log, timeout=3600).returncode:
                sys.exit(f"{log_path.read_text()[-2000:]}\nThe build failed. See {log_path}")


def _pins(lock: str) -> dict[str, str]:
    found = re.finditer(r"^([\w.-]+)==\S+(?= (?!; sys_platform == 'win32'))", lock, re.M)
    return {pin[1]: pin[0] for pin in found}


def _downloads(wheels: Path) -> list[list]:
    """By this machine's pip, so that its index and certificates apply."""
    pins = _pins("\n".join([*released(_LOCK_FILE.name), _LOCK_FILE.read_text()]))
    sources = [pins.pop(name) for name in _WITHOUT_A_WHEEL]
    download = [sys.executable, "-m", "pip", "download", "--no-deps", "--dest", wheels]
    return [
        [*download, *_GUEST_PYTHON, *pins.values(), *_BUILD_TOOLS],
        [*download, f"--no-binary={','.join(_WITHOUT_A_WHEEL)}", *sources],
    ]
