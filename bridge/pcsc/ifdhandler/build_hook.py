"""The pcscd driver is compiled when the package is built. Without it, only vpcd can be served."""

import os
import shlex
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path(__file__).with_name("ifdbridge.c")
LIBRARY = SOURCE.with_name("libifdbridge.so")


def compile_driver(target: Path, *flags: str) -> None:
    """Compile the pcscd driver's C source to the shared library `target`, with extra `flags`."""
    command = [*shlex.split(os.environ.get("CC", "cc")), "-std=gnu11", "-O2", "-Wall", "-Wextra"]
    command += ["-fstack-protector-strong", "-fPIC", "-shared", "-pthread", "-Wl,-z,relro,-z,now"]
    command += ["-I/usr/local/include/PCSC", "-I/usr/include/PCSC"]
    command += [*shlex.split(os.environ.get("CFLAGS", "")), *flags]
    subprocess.run([*command, "-o", target, SOURCE], check=True)


class DriverHook(BuildHookInterface):  # type: ignore[type-arg]
    """This build hook adds the compiled pcscd driver to the wheel, or warns if compiling fails."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        LIBRARY.unlink(missing_ok=True)
        try:
            compile_driver(LIBRARY)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"Building without the pcscd driver: {error}")
            return
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        build_data["artifacts"].append(f"/{LIBRARY.relative_to(Path(self.root))}")
