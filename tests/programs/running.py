"""Runs other people's programs on a simulated module that acts as another reader."""

import os
import shlex
from functools import partial
from pathlib import Path

from tests.e2e.stack import run_cli

MODULES = ["pn532", "m102", "rc522"]
LIBNFC = Path(__file__).parents[2] / ".venv/libnfc"
"""Where `./dev test` builds it. Its one driver is acr122_pcsc, so it can reach only a pcscd."""

_BETWEEN = "--- next program ---"


def libnfc(*command):
    """The command, on the libnfc that has the driver."""
    assert (LIBNFC / "libnfc.so.6").exists(), "run ./dev test once, to build libnfc"
    # The machine's settings might name another device, or turn the search off.
    unset = [f"--unset={name}" for name in os.environ if name.startswith("LIBNFC_")]
    return ["env", *unset, f"LD_LIBRARY_PATH={LIBNFC}", *command]


def run_as(dialect, module, card, *commands, save=None, options=()):
    """Each command's output, with single spaces. All must succeed, in turn, under one `exec`."""
    script = f" && echo {_BETWEEN} && ".join(shlex.join(map(str, each)) for each in commands)
    reader = ["--as", dialect, "--module", module, "--simulate", card, *options]
    saving = ["--save", save] if save else []
    done = run_cli("exec", *reader, *saving, "--", "sh", "-c", script, input="", errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    return [" ".join(output.split()) for output in done.stdout.split(_BETWEEN)]


as_acr122u = partial(run_as, "acr122u")
