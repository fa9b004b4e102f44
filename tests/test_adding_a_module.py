"""docs/adding-a-module.md, followed to the letter in a copy of the project."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PATH_OR_CODE = re.compile(r"`([\w/]+\.py)`:\n|```(python|diff)\n(.*?)```", re.DOTALL)


def follow(page, project):
    """Each piece of code goes into the file that was named last."""
    for name, language, code in PATH_OR_CODE.findall(page):
        if name:
            file = project / name
        elif language == "python":
            file.parent.mkdir(exist_ok=True)
            file.write_text(code)
        else:
            before, added = (line[1:] + "\n" for line in code.splitlines())
            assert file.read_text().count(before) == 1
            file.write_text(file.read_text().replace(before, before + added))


def test_the_guides_module_keeps_the_contract(tmp_path):
    for folder in ("atr", "ifd", "bridge", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    follow((ROOT / "docs/adding-a-module.md").read_text(), tmp_path)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-5000:] + done.stderr
        return done.stdout

    passed = re.search(r"(\d+) passed", run("pytest", "-q", "tests/contract", "-k", "toy"))
    assert int(passed[1]) > 80
    assert "| toy |" in run("tests.faults", "toy", "subtract")
    assert "Toy" in run("bridge", "demo", "--module", "toy")
