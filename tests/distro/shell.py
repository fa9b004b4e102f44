"""Commands in the guest, as its users would give them. All go into a transcript."""

import shlex
import time
from typing import NamedTuple, TextIO

from tests.distro.machine import Machine

OWNER = "owner"  # An ordinary user with sudo.
_SECONDS = 300  # Under emulation on a busy machine, Python alone may take a minute to start.
# Each user stays logged in, since a login takes ten seconds under emulation.
_SSH = "ssh -o BatchMode=yes -o ControlMaster=auto -o ControlPersist=yes -o ControlPath=/run/ssh-%r"


class Result(NamedTuple):
    code: int
    output: str

    def lines(self, start: str = "") -> list[str]:
        return [line for line in self.output.splitlines() if line.startswith(start)]


class Shell:
    def __init__(self, machine: Machine, transcript: TextIO) -> None:
        self._machine, self._transcript = machine, transcript

    def attempt(self, command: str, user: str = "root", seconds: float = _SECONDS) -> Result:
        """All but root log in over ssh, which polkit does not count as a local login."""
        print(f"\n{time.strftime('%X')} {user}$ {command}", file=self._transcript, flush=True)
        if user != "root":
            command = f"{_SSH} {user}@127.0.0.1 {shlex.quote(command)}"
        result = Result(*self._machine.run(command, seconds))
        print(f"{result.output}[exit {result.code}]", file=self._transcript, flush=True)
        return result

    def run(self, command: str, user: str = "root", seconds: float = _SECONDS) -> Result:
        result = self.attempt(command, user, seconds)
        assert result.code == 0, f"{user}$ {command}\n{result.output}[exit {result.code}]"
        return result

    def value(self, command: str) -> str:
        return self.run(command).output.strip()

    def wait_until(self, command: str, seconds: float = _SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while (result := self.attempt(command)).code:
            assert time.monotonic() < deadline, f"not in {seconds} s: {command}\n{result.output}"
            time.sleep(2)
