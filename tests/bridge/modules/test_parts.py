"""The optional parts of a module: mypy checks them, and a driver's class agrees with them."""

import subprocess
import sys
from pathlib import Path

import pytest

from bridge.modules.catalog import DRIVERS
from tests.pairs import WHOLE_MATRIX
from tests.rig import VirtualRig

TOP = Path(__file__).parents[3]


@pytest.mark.parametrize("name", DRIVERS)
def test_a_class_declares_what_its_driver_has(name):
    declared, driver = DRIVERS[name], VirtualRig(name).driver
    assert declared.has_sam_slot == (driver.sam is not None)
    assert (declared.max_apdu > 0) == (driver.iso_dep is not None)


@pytest.mark.skipif(not WHOLE_MATRIX, reason="mypy takes several seconds without its cache")
def test_a_misspelt_method_fails_mypy(tmp_path):
    driver, misspelt = "bridge/modules/pn532/driver.py", tmp_path / "driver.py"
    source = (TOP / driver).read_text()
    source = source.replace("def transfer_value(", "def transfer_valeu(")
    misspelt.write_text(source.replace("def write_topaz(", "def write_topas("))
    options = ["--cache-dir", tmp_path / "cache", "--shadow-file", driver, misspelt]
    mypy = subprocess.run(
        [sys.executable, "-m", "mypy", *options, driver], cwd=TOP, capture_output=True, text=True
    )
    assert 'has no attribute "transfer_value"' in mypy.stdout
    assert "TopazPart" in mypy.stdout
    assert "Found 2 errors in 1 file" in mypy.stdout
