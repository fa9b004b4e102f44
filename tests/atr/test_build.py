import pytest

from atr.build import atr_of
from atr.card import Card, Kind, kind_of_sak

h = bytes.fromhex
STORAGE = "3B 8F 80 01 80 4F 0C A0 00 00 03 06 {} 00 00 00 00 {}"


def vicinity(maker):
    return Card(Kind.ISO15693, bytes([1, 2, 3, 4, 5, 6, maker, 0xE0]))


def iso_dep(ats):
    return Card(Kind.ISO_DEP_A, b"1234", ats=h(ats))


@pytest.mark.parametrize(
    ("card", "atr"),
    [
        (Card(Kind.CLASSIC_1K, b"1234"), STORAGE.format("03 00 01", "6A")),
        (Card(Kind.CLASSIC_4K, b"1234"), STORAGE.format("03 00 02", "69")),
        (Card(Kind.CLASSIC_MINI, b"1234"), STORAGE.format("03 00 26", "4D")),
        (Card(Kind.TYPE_2, b"1234567"), STORAGE.format("03 00 03", "68")),
        (Card(Kind.OTHER_A, b"1234", sak=0x10), STORAGE.format("03 FF 10", "84")),
        (Card(Kind.SR, bytes(8)), STORAGE.format("06 00 07", "69")),
        (Card(Kind.FELICA, bytes(8)), STORAGE.format("11 00 3B", "42")),
        (vicinity(0x04), STORAGE.format("0B 00 14", "77")),
        (vicinity(0x07), STORAGE.format("0B 00 12", "71")),
        (vicinity(0x05), STORAGE.format("0B 00 0E", "6D")),
        (vicinity(0x02), STORAGE.format("0B 00 13", "70")),
        (vicinity(0x16), STORAGE.format("0B 00 00", "63")),
        (iso_dep("06 75 77 81 02 80"), "3B 81 80 01 80 80"),
        (iso_dep(""), "3B 80 80 01 01"),
        (iso_dep("01"), "3B 80 80 01 01"),
        (iso_dep("10 78 80 90 02 20 90 00"), "3B 83 80 01 20 90 00 B2"),
        (iso_dep("04 10 80 AA 12 34"), "3B 81 80 01 AA AA"),
        (iso_dep("14 00" + " 00" * 18), "3B 8F 80 01" + " 00" * 15 + " 0E"),
        (
            Card(Kind.ISO_DEP_B, b"1234", answer=h("50 31 32 33 34 00 00 00 00 33 81 81")),
            "3B 88 80 01 00 00 00 00 33 81 81 00 3A",
        ),
        (
            Card(Kind.ISO_DEP_B, b"1234", answer=h("50 31323334 00000000 338181"), mbli=1),
            "3B 88 80 01 00 00 00 00 33 81 81 10 2A",
        ),
    ],
)
def test_atr(card, atr):
    assert atr_of(card) == h(atr)


@pytest.mark.parametrize(
    ("sak", "kind", "dual"),
    [
        (0x28, Kind.CLASSIC_1K, True),
        (0x38, Kind.CLASSIC_4K, True),
        (0x20, Kind.OTHER_A, False),
        (0x88, Kind.CLASSIC_1K, False),
        (0x98, Kind.CLASSIC_4K, False),
        (0x19, Kind.CLASSIC_1K, False),
        (0x01, Kind.CLASSIC_1K, False),
    ],
)
def test_what_a_card_is_without_rats(sak, kind, dual):
    assert (kind_of_sak(sak), Card(kind, b"1234", sak=sak).may_be_dual) == (kind, dual)
