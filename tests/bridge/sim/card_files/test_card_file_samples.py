"""Made-up files with the traits of real ones, and files that an earlier version saved."""

import hashlib
import json
from pathlib import Path

import pytest

from bridge.sim.card_files.reading import assumptions, card_in, load_card
from bridge.sim.card_files.writing import save_card
from bridge.sim.cards.type_a import State
from bridge.sim.catalog import make_card
from bridge.sim.modules.field import Pull
from tests.rig import VirtualRig

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released.json").read_text())
TAG = "04112233445566"
# The UID, the size, and a part of what is assumed.
RESULTS = {
    "uid-line-with-bcc.nfc": (TAG, 180, f"so {TAG} is used"),
    "classic-uid-starts-88.mfd": ("88010203", 1024, ""),
    "classic-wrong-bcc.mfd": ("01020304", 1024, "check byte"),
    "ntag216-first-128-bytes.mfd": (TAG, 924, "unknown bytes in pages 32-"),
    "zero-signature.nfc": (TAG, 180, ""),
    "protected-zero-password.bin": (TAG, 540, "password, so FF FF FF FF"),
    "classic-2k.mct": ("01020304", 2048, ""),
    "classic-1k-ev1-18-sectors.bin": ("01020304", 1152, ""),
    "slix.nfc": ("05040302010304E0", 32, "no block locked"),
    "st25tb-2k.nfc": ("05040302013F02D0", 260, ""),
    "proxmark-14b.json": ("9E47B12C651802D0", 68, "it has no UID"),
    "proxmark-15693.json": ("05040302010304E0", 8, ""),
}
REFUSALS = {
    "felica-with-directory-tree.nfc": "FeliCa cannot be loaded",
    "other-tool.json": r"Metrodroid.*\.eml.*\.json.*\.mct.*\.nfc",
}


def sample(name):
    return load_card(HERE / "samples" / name)


def spellings(name):
    data = (HERE / "samples" / name).read_bytes()
    yield data
    if not name.endswith((".mfd", ".bin")):
        text = data.decode()
        yield text.lower().replace("\n", "\r\n").encode("utf-8-sig")
        yield text.upper().replace("\n", "\r").encode("utf-16")
        yield f"# Büro\n{text}".encode("cp1252")
        yield text.encode("utf-16-be")


def saved(card, path):
    remark = save_card(card, path)
    return load_card(path), remark


def gaps(card):
    return card.origin.unknown_after(card.writes)


def rig_with(module, card):
    rig = VirtualRig(module)
    rig.insert(card)
    return rig


@pytest.mark.parametrize("name", RESULTS)
def test_a_sample_loads_however_it_is_spelled(name):
    (uid, size, assumed), plain = RESULTS[name], sample(name)
    assert (plain.uid.hex().upper(), len(plain.memory)) == (uid, size)
    assert assumed in assumptions(plain) if assumed else not assumptions(plain)
    for card in map(card_in, spellings(name)):
        assert (card.memory, card.origin.dump) == (plain.memory, plain.origin.dump)


@pytest.mark.parametrize("name", REFUSALS)
def test_another_card_or_tool_is_refused_by_its_name(name):
    for data in spellings(name):
        with pytest.raises(ValueError, match=f"(?i){REFUSALS[name]}"):
            card_in(data)


@pytest.mark.parametrize("module", ["pn532", "yw204", "m102", "enetpad"])
def test_odd_classics_are_read(module):
    for name, block in (("classic-2k.mct", 126), ("classic-1k-ev1-18-sectors.bin", 70)):
        rig = rig_with(module, sample(name))
        rig.login(block)
        rig.expect(f"FF B0 00 {block:02X} 10", bytes([block] * 16) + b"\x90\0")
    rig_with(module, sample("classic-uid-starts-88.mfd")).expect("FF CA 00 00 00", "88010203 9000")


def test_block_tags_are_read_to_their_end():
    rig = rig_with("yw204", sample("slix.nfc"))
    rig.expect("FF CA 00 00 00", "05 04 03 02 01 03 04 E0 90 00")
    rig.expect("FF B0 00 07 04", "00 00 00 00 90 00")
    assert rig.send("FF B0 00 08 04")[-2:] != b"\x90\0"
    rig = rig_with("yw204", sample("st25tb-2k.nfc"))
    rig.expect("FF B0 00 3F 04", "3F 01 02 03 90 00")
    rig.expect("FF D6 00 3F 04 CA FE F0 0D")


@pytest.mark.parametrize("name", RELEASED)
def test_what_an_earlier_version_saved_loads_as_it_did(name):
    card = load_card(HERE / "released" / name)
    assert RELEASED[name] == {
        "uid": card.uid.hex(),
        "atqa": card.atqa,
        "sak": card.sak,
        "memory": hashlib.sha256(card.memory).hexdigest()[:16],
        "version": getattr(card, "version", b"").hex(),
        "signature": getattr(card, "signature", b"").hex(),
        "counter": getattr(card, "counter", 0),
    }


@pytest.mark.parametrize("suffix", [".nfc", ".json", ".eml"])
@pytest.mark.parametrize("name", ["zero-signature.nfc", "protected-zero-password.bin"])
def test_no_signature_is_invented(tmp_path, name, suffix):
    assert saved(sample(name), tmp_path / f"tag{suffix}")[0].signature == bytes(32)


@pytest.mark.parametrize("suffix", [".nfc", ".json", ".bin"])
def test_the_other_cards_come_back(tmp_path, suffix):
    path, slix = tmp_path / f"card{suffix}", make_card("iso15693")
    slix.afi, slix.dsfid, slix.locked = 7, 9, {3, "afi"}
    for card in (make_card("ultralightc"), sample("st25tb-2k.nfc"), make_card("sr512"), slix):
        card.memory[28:32] = b"mine"
        loaded, remark = saved(card, path)
        assert (type(loaded), loaded.memory) == (type(card), card.memory)
        if (card.family, suffix) == ("sr", ".bin"):
            assert remark == "this format has no place for the UID"
        else:
            assert (loaded.uid, remark, assumptions(loaded)) == (card.uid, "", "")
    assert (loaded.afi, loaded.dsfid, loaded.locked) == (7, 9, {3, "afi"})


def test_a_proxmark_name_gives_the_uid(tmp_path):
    path = tmp_path / "hf-14b-D0021865AABBCCDD-dump.bin"
    path.write_bytes(make_card("sr512").memory)
    assert load_card(path).uid.hex() == "ddccbbaa651802d0"


def test_what_is_not_simulated_is_saved_again(tmp_path):
    path = tmp_path / "tag.nfc"
    text = (HERE / "samples/zero-signature.nfc").read_text()
    save_card(card_in(text.replace("0: 0\nTearing 0: 00", "0: 7\nTearing 0: BD").encode()), path)
    assert "Counter 0: 7\nTearing 0: BD\n" in path.read_text()
    line = "Password Privacy: 01 02 03 04\n"
    save_card(card_in((HERE / "samples/slix.nfc").read_bytes() + line.encode()), path)
    assert path.read_text().endswith(f"00 00\n{line}")


@pytest.mark.parametrize("suffix", [".nfc", ".json", ".mct", ".eml", ".mfd"])
def test_a_classics_unknown_bytes_stay_so_until_written(tmp_path, suffix):
    whole = (HERE / "samples/classic-2k.mct").read_bytes()
    card = card_in(whole.partition(b"+Sector: 1\n")[0])
    rig = rig_with("pn532", card)
    rig.login(4)
    rig.expect("FF D6 00 04 10" + "00" * 16)
    rig.module.field.pull = Pull.BEFORE
    rig.send("FF D6 00 05 10" + "11" * 16)
    assert gaps(card) == set(range(80, 1024))
    loaded, remark = saved(card, tmp_path / f"card{suffix}")
    assert loaded.memory == card.memory
    assert gaps(loaded) == (set() if suffix in (".eml", ".mfd") else gaps(card))
    assert remark.endswith("944 bytes in blocks 5-63") == (suffix not in (".nfc", ".mct"))


def test_a_key_that_a_write_could_not_change_stays_unknown():
    trailer = "--" * 6 + "F7878000" + "FF" * 6  # Key B may write only the access bits.
    rows = [make_card("classic1k").memory[:16].hex(), "00" * 16, "00" * 16, trailer]
    card = card_in("\n".join(["+Sector: 0", *rows]).encode())
    card.state = State.ACTIVE
    card.transceive(b"\x61\x03" + b"\xff" * 6 + card.uid)
    card.transceive(b"\xa0\x03" + bytes(6) + bytes.fromhex("F7878001") + bytes(6))
    assert (card.memory[57], set(range(48, 54)) <= gaps(card)) == (1, True)


def test_a_tags_unread_pages_stay_unread(tmp_path):
    card, path = sample("ntag216-first-128-bytes.mfd"), tmp_path / "tag.nfc"
    loaded, remark = saved(card, path)
    assert ("Pages read: 32\n" in path.read_text(), gaps(loaded), remark) == (True, gaps(card), "")
    rig_with("pn532", card).expect("FF D6 00 28 04 00 00 00 00")
    loaded, remark = saved(card, path)
    assert gaps(loaded) == {*range(128, 160), *range(164, 924)}
    assert remark.endswith("32 bytes in pages 32-39")


@pytest.mark.parametrize("suffix", [".nfc", ".json"])
def test_a_uid_that_was_never_read_stays_so(tmp_path, suffix):
    loaded, remark = saved(sample("proxmark-14b.json"), tmp_path / f"tag{suffix}")
    assert (remark.endswith("the UID"), "it has no UID" in assumptions(loaded)) == (True, True)
