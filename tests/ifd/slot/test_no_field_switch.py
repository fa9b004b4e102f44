"""A module without a field switch does not tell a program that its field is off."""

import pytest

from tests.cards import direct, ok, read
from tests.rig import VirtualRig


@pytest.mark.parametrize(
    ("field_off", "refusal"),
    [
        ("FF C2 00 00 02 83 00", "C0 03 01 6A 81 90 00"),
        (direct("D4 32 01 00"), "6A 81"),
    ],
)
def test_switching_the_field_off_is_unsupported(field_off, refusal, monkeypatch):
    rig = VirtualRig("m102/classic1k")
    monkeypatch.setattr(rig.driver, "has_field_switch", False)
    rig.login(4)
    rig.expect(field_off, refusal)
    rig.expect(read(4), ok(bytes(16)))
