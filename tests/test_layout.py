"""The layout of the tests themselves."""

import re
from pathlib import Path

TESTS = Path(__file__).parent
# Also matches a name in parentheses, on a later line.
IMPORT = re.compile(r"^ *(?:from \S+ import \([^)]*\)|(?:from \S+ )?import .*)", re.MULTILINE)


def test_nothing_imports_from_a_test_file():
    offending = [
        f"{path.relative_to(TESTS)}: {statement}"
        for path in TESTS.rglob("*.py")
        for statement in IMPORT.findall(path.read_text())
        if re.search(r"\b(test_\w+|conftest)\b", statement)
    ]
    assert offending == []


def test_each_folder_of_unit_tests_mirrors_a_package():
    folders = {
        path.parent.relative_to(TESTS)
        for package in ("atr", "ifd", "bridge")
        for path in (TESTS / package).rglob("test_*.py")
    }
    assert folders
    assert [each for each in folders if not (TESTS.parent / each / "__init__.py").exists()] == []
