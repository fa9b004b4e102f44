import os
import random

import pytest

from bridge.sim.card_files.reading import load_card
from bridge.sim.card_files.writing import check_can_save, save_card
from bridge.sim.cards import ntag
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.catalog import make_card

LONG_UID = bytes.fromhex("04112233445566")
KINDS = ("classicmini", "classic1k", "classic4k", "ultralight", "ntag213", "ntag215", "ntag216")
CARDS = {kind: lambda kind=kind: make_card(kind) for kind in KINDS} | {
    "classic, long UID": lambda: make_card("classic1k", LONG_UID),
    "classic2k": lambda: make_card("classic2k"),
    "ev1 11": lambda: ntag.Ntag(ntag.ULTRALIGHT_11, LONG_UID),
    "ev1 21": lambda: ntag.Ntag(ntag.ULTRALIGHT_21, LONG_UID),
    "ntag203": lambda: Ultralight(LONG_UID, bytes(156)),
}


def state(card):
    """A card's source of chance equals no other, and neither does its file."""
    assert not card.origin or not card.origin.unknown_after(card.writes)
    return {name: value for name, value in vars(card).items() if name not in ("random", "origin")}


def refused(card, path, cause):
    for attempt in (check_can_save, save_card):
        with pytest.raises(ValueError, match=f"^cannot save to {path}: .*{cause}"):
            attempt(card, path)


@pytest.mark.parametrize("suffix", [".mfd", ".EML", ".json", ".mct", ".nfc"])
@pytest.mark.parametrize("kind", CARDS)
def test_a_card_comes_back_as_it_was(tmp_path, kind, suffix):
    card, path = CARDS[kind](), tmp_path / f"card{suffix}"
    card.memory[16:] = random.Random(kind).randbytes(len(card.memory) - 16)
    if (suffix == ".mct" and "classic" not in kind) or (kind, suffix) == ("classic2k", ".nfc"):
        refused(card, path, "use ")
        return
    save_card(card, path)
    assert state(load_card(path)) == state(card.reset() or card)


@pytest.mark.parametrize("suffix", [".json", ".nfc"])
def test_the_full_formats_keep_all(tmp_path, suffix):
    tag, card = make_card("ntag215"), make_card("classic1k", b"\x08abc")
    tag.memory[-8:], tag.counter, tag.signature = bytes(8), 70_000, bytes(range(32))
    for start in range(48, 1024, 64):
        card.memory[start : start + 6] = bytes(6)
    card.sak = 0x88
    card.lose_field()
    for each in (tag, card):
        save_card(each, tmp_path / f"card{suffix}")
        assert state(load_card(tmp_path / f"card{suffix}")) == state(each)


def test_modes_and_symlinks(tmp_path):
    link, path = tmp_path / "link.eml", tmp_path / "card"
    link.symlink_to(path)
    save_card(make_card("classic1k"), link)
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o640)
    save_card(make_card("ntag213"), link)
    assert (path.stat().st_mode & 0o777, link.is_symlink()) == (0o640, True)
    assert load_card(path).uid == make_card("ntag213").uid


def test_a_failure_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "card"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="no space left"):
        save_card(make_card("classic1k"), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_what_cannot_be_saved_is_known_beforehand(tmp_path, monkeypatch):
    card, path, fifo = make_card("classic1k"), tmp_path / "card", tmp_path / "fifo"
    os.mkfifo(fifo)
    check_can_save(None, path)
    check_can_save(card, path)
    for kind in (
        "desfire",
        "fm1208",
        "ntagi2c",
        "felica",
        "phone",
        "type4",
        "topaz",
    ):
        refused(make_card(kind), path, "only a Classic")
    refused(card, tmp_path, "it is a folder")
    refused(card, fifo, "pipe")
    refused(card, path / "card", "no folder")
    card.memory[4:10] = bytes.fromhex("556677084400")  # As after a long UID.
    refused(card, path, "would lose")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Root may write anywhere.
    refused(card, path, "not writable")
    assert list(tmp_path.iterdir()) == [fifo]
