"""The package outside the guest: building it, lintian, and Debian 12."""

import subprocess
from pathlib import Path

from tests.distro import CHECKOUT, HERE
from tests.distro.image import CACHE, in_namespaces

LOG = CACHE / "package.log"


def _run(*command) -> None:
    with LOG.open("a") as log:
        done = subprocess.run(command, cwd=CHECKOUT, stdout=log, stderr=log, timeout=1800)
    assert done.returncode == 0, f"{LOG.read_text()[-3000:]}\nSee {LOG}"


def build() -> Path:
    LOG.write_text("")
    _run(CHECKOUT / "dev", "package")
    package = CHECKOUT / LOG.read_text().split()[-1]
    _run("lintian", "--fail-on", "error", package)
    return package


def try_on_debian_12(package: Path, mirror: str) -> None:
    _run(*in_namespaces(HERE / "debian12.sh", mirror, CACHE / "debs-12", package))
