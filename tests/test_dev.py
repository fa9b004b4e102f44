"""The `dev` script, with stand-ins for the programs that would change the machine."""

import subprocess
from pathlib import Path

import pytest

DEV = Path(__file__).parents[1] / "dev"


@pytest.mark.parametrize("command", ["demo", "test"])
def test_an_old_python_is_refused_before_anything_is_installed(tmp_path, command):
    stand_ins = {
        "python3": 'echo "Python 3.9.2"; [ "$1" = -V ]',
        "dpkg-query": "exit 1",
        "apt-get": f"touch {tmp_path}/installed",
        "sudo": f"touch {tmp_path}/installed",
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    done = subprocess.run([DEV, command], env=environment, capture_output=True, text=True)
    assert (done.returncode, (tmp_path / "installed").exists()) == (1, False)
    assert "3.11 or later as python3; this is Python 3.9.2" in done.stderr
