import pytest

from atr.contact import trimmed


@pytest.mark.parametrize(
    "atr",
    [
        "3B 00",
        "3B 7D 94 00 00 4C 31 76 68 03 4C 4B 12 02 16 4F 95 2D",
        "3B 81 80 01 80 80",
        "3B 92 11 00 AA BB",
    ],
)
def test_only_what_follows_the_atr_is_cut(atr):
    atr = bytes.fromhex(atr)
    assert trimmed(atr) == trimmed(atr + b"\x00") == atr
    assert trimmed(atr[:-1]) == atr[:-1]
