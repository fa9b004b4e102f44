"""The README's first example, run as it is printed."""

import re
import shlex
import sys
from pathlib import Path

from tests.e2e.stack import run_cli

README = Path(__file__).parents[2] / "README.md"


def first_block(language):
    return re.search(rf"^```{language}\n(.*?)^```", README.read_text(), re.M | re.S)[1]


def test_the_script_prints_what_the_readme_shows(tmp_path):
    command, shown = first_block("console").split("\n", 1)
    *arguments, python, script = shlex.split(command.removeprefix("$ ifdbridge "))
    assert (arguments[:2], python) == (["exec", "--simulate"], "python")
    (tmp_path / script).write_text(first_block("python"))

    done = run_cli(*arguments, sys.executable, tmp_path / script)

    assert (done.returncode, done.stdout) == (0, shown), done.stderr
