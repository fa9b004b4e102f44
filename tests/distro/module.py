"""A simulated module outside the guest, with a Classic 1K on it."""

import select
import subprocess
import sys
from pathlib import Path
from typing import Self

from tests.distro import CHECKOUT


class Module:
    """`name` is that of the reader that it is to become."""

    def __init__(self, name: str, kind: str, uid: str, folder: Path) -> None:
        self.name, self.kind, self.uid = name, kind, uid
        self.terminal = folder / f"{name}.tty"

    def __enter__(self) -> Self:
        command = [sys.executable, "-m", "bridge", "simulate", "--module", self.kind]
        self._process = subprocess.Popen(
            [*command, "--link", self.terminal],
            cwd=CHECKOUT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        try:
            self._hear()
            self.place_new_card()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate(timeout=30)

    def place_new_card(self) -> None:
        self.tell(f"place classic1k {self.uid}")
        self.block = "00" * 16  # What block 4 should hold.

    def tell(self, line: str) -> None:
        self._process.stdin.write(f"{line}\n".encode())
        self._hear()

    def _hear(self) -> None:
        ready, _, _ = select.select([self._process.stdout], [], [], 60)
        assert ready and self._process.stdout.readline(), "the simulator does not answer"
