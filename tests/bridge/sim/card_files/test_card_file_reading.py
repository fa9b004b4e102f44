import codecs
import json
import os
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.sim.card_files.reading import assumptions, card_from, card_in, load_card
from bridge.sim.cards.card import Card
from bridge.sim.cards.type_a import State
from bridge.sim.catalog import make_card

KEY = "A1B2C3D4E5F6"
FACTORY = "FFFFFFFFFFFFFF078069FFFFFFFFFFFF"
VERSION = bytes.fromhex("0004040201000F03")
SIGNATURE = bytes(range(1, 33))


def memory(kind, uid=None):
    return bytes(make_card(kind, uid and bytes.fromhex(uid)).memory)


def rows(data, size):
    return [data[start : start + size].hex().upper() for start in range(0, len(data), size)]


def spaced(row):
    return " ".join(re.findall("..", row))


BLOCKS = rows(memory("classic1k", "1A2B3C4D"), 16)
BLOCKS[4], BLOCKS[7] = b"sixteen letters!".hex().upper(), f"{KEY}78778800{KEY}"
CLASSIC = bytes.fromhex("".join(BLOCKS))
NTAG = memory("ntag213", "04112233445566")
PAGES = rows(NTAG, 4)
HEADER = VERSION + bytes([0, 0, 0, 44]) + SIGNATURE + bytes(8) + b"\x02\x01\x00\xbd"


def eml(blocks=BLOCKS):
    return "\n".join(blocks)


def mct(sectors=range(16), blocks=BLOCKS):
    return "\n".join(f"+Sector: {n}\n" + eml(blocks[4 * n : 4 * n + 4]) for n in sectors)


def proxmark(blocks=BLOCKS, filetype="mfcard", keys=(), **card):
    document = {"Created": "proxmark3", "FileType": filetype, "Card": card}
    return json.dumps(document | {"blocks": dict(enumerate(blocks)), "SectorKeys": keys}, indent=2)


def flipper(version=4, atqa="00 04", sak="08", more="Data format version: 2"):
    head = f"Filetype: Flipper NFC device\nVersion: {version}\nDevice type: Mifare Classic\n"
    head += f"UID: 1A 2B 3C 4D\nATQA: {atqa}\nSAK: {sak}\nMifare Classic type: 1K\n{more}\n"
    return head + eml(f"Block {n}: {spaced(row)}" for n, row in enumerate(BLOCKS))


def flipper_tag(version=4, pages=PAGES, read=45):
    kind = "NTAG/Ultralight\nNTAG/Ultralight type: NTAG213" if version == 4 else "NTAG213"
    head = f"Filetype: Flipper NFC device\nVersion: {version}\nDevice type: {kind}\n"
    head += f"UID: 04 11 22 33 44 55 66\nSignature: {SIGNATURE.hex(' ')}\nCounter 2: 258\n"
    head += f"Mifare version: {VERSION.hex(' ')}\nPages total: 45\nPages read: {read}\n"
    return head + eml(f"Page {n}: {spaced(row)}" for n, row in enumerate(pages))


def load(content):
    return card_in(content.encode() if isinstance(content, str) else content)


TEXTS = {"eml": eml(), "mct": mct(), "json": proxmark(UID="1A2B3C4D"), "nfc": flipper()}
TAGS = {
    "bin": HEADER + NTAG,
    "eml": eml(rows(HEADER + NTAG, 4)).encode(),
    "json": proxmark(
        PAGES, "mfu", Version=VERSION.hex(), Signature=SIGNATURE.hex(), Counter2="020100"
    ).encode(),
    **{f"nfc {version}": flipper_tag(version).encode() for version in (2, 3, 4)},
}
SPELLINGS = {
    "plain": str.encode,
    "lower": lambda text: text.lower().encode(),
    "upper": lambda text: text.upper().encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode() + b"\r\n\x1a",
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\t\n")).encode(),
    "comment": lambda text: f"# Büro\n{text}".encode("cp1252"),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("form", TEXTS)
def test_a_classic_loads_however_it_is_spelled(tmp_path, form, spelling):
    path, content = tmp_path / "card.bin", SPELLINGS[spelling](TEXTS[form])
    path.write_bytes(content)
    card = load_card(path)
    assert (card.uid.hex(), card.memory, path.read_bytes()) == ("1a2b3c4d", CLASSIC, content)


@pytest.mark.parametrize("form", TAGS)
def test_an_ntag_keeps_what_is_not_in_its_pages(form):
    card = load(TAGS[form])
    assert (card.memory, card.signature, card.counter) == (NTAG, SIGNATURE, 258)


def test_an_old_proxmark_header_holds_the_pack():
    card = load(VERSION + bytes(5) + b"\x12\x34\0" + SIGNATURE + NTAG)
    assert (card.memory, card.signature) == (NTAG[:-4] + b"\x12\x34\0\0", SIGNATURE)


@pytest.mark.parametrize(
    "uid", ["FFFE3100", "FEFF0031", "EFBBBF7B", "7B226122", "23202020", "04112233445566"]
)
def test_a_raw_dump_may_start_like_text(uid):
    assert load(memory("classic1k", uid)).uid == bytes.fromhex(uid)


def test_a_long_uid_may_pass_for_a_short_one():
    assert len(load(memory("classic4k", "04112233045566")).uid) == 7


def test_a_tag_may_be_full_of_text():
    data = bytearray(memory("ntag216"))
    data[16:900] = b"+Sector: 0\n".ljust(884, b"x")
    assert load(bytes(data)).memory == data


def test_padding_and_trimming_are_undone():
    assert load(CLASSIC.ljust(4096, b"\0")).memory == CLASSIC
    tag = memory("ntag215")
    assert load(tag[:-8]).memory == load(tag + SIGNATURE).memory == tag


def test_unknown_bytes_get_defaults():
    blocks = [*BLOCKS[:4], "--11" + "??" * 14, *BLOCKS[5:7], f"{'-' * 12}78--8800{KEY}"]
    loaded = rows(load(eml(blocks + BLOCKS[8:])).memory, 16)
    assert (loaded[4], loaded[7]) == ("0011" + "00" * 14, f"{'F' * 12}FF078000{KEY}")


def test_missing_sectors_are_as_from_the_factory():
    card = load(mct([1]) + "\n+Sector: 2\nNo keys found (or dead sector)")
    assert card.memory == memory("classic1k")[:64] + CLASSIC[64:]
    assert len(load(mct([0], rows(memory("classic4k"), 16))).memory) == 4096
    assert len(load(mct([0], rows(memory("classicmini"), 16))).memory) == 320


def test_keys_of_zeros_are_unknown_only_where_all_read_so():
    blocks = ["0" * 12 + row[12:] if n % 4 == 3 else row for n, row in enumerate(BLOCKS)]
    assert rows(load(eml(blocks)).memory, 16)[3] == FACTORY
    assert rows(load(mct(blocks=blocks)).memory, 16) == blocks
    assert rows(load(eml(blocks[:4] + BLOCKS[4:])).memory, 16)[3] == blocks[3]
    assert load(CLASSIC[:-64] + bytes(64)).memory == CLASSIC
    assert load(NTAG[:-8] + bytes(8)).memory == NTAG


def test_pages_that_were_not_read_are_as_from_the_factory():
    assert load(flipper_tag(pages=PAGES[:8] + ["00000000"] * 37, read=8)).memory == NTAG
    assert load(HEADER[:11] + b"\x07" + HEADER[12:] + NTAG[:32]).memory == NTAG


def test_headers_give_the_atqa_and_sak():
    for text in (flipper(2, "02 00", "88"), flipper(3, "00 02", "88")):
        assert (load(text).atqa, load(text).sak) == (2, 0x88)
    card = load(proxmark(filetype="mfc v2", ATQA="0200", SAK="28"))
    assert (card.atqa, card.sak) == (2, 0x08)


def test_keys_may_be_listed_apart():
    card = load(flipper(2, more="Key A map: 000000000000FFFD"))
    assert rows(card.memory, 16)[7] == f"{'F' * 12}78778800{KEY}"
    blocks = [*BLOCKS[:7], "0" * 12 + BLOCKS[7][12:], *BLOCKS[8:]]
    assert load(proxmark(blocks, keys={1: {"KeyA": KEY}})).memory == CLASSIC


def test_the_last_data_page_of_a_small_ev1_is_no_lock():
    card = load(memory("ultralight") + NTAG[-16:])
    card.state = State.ACTIVE
    for data in (b"\xff" * 4, b"abcd"):
        card.transceive(b"\xa2\x0f" + data)
    assert (card.memory[60:64], card.transceive(b"\x60").hex()) == (b"abcd", "0004030201000b03")


LONG = memory("classic1k", "04112233445566")
NEW = memory("classic1k", "1A2B3C4D")
ASSUMED = {
    "UID differs from block 0's, so 1A2B3C4D": (flipper().replace("UID: 1A", "UID: 1B"), CLASSIC),
    "the UID 992B3C4D is assumed": (b"\x99" + CLASSIC[1:], b"\x99" + CLASSIC[1:]),
    "a check byte is wrong": (NTAG[:3] + b"\0" + NTAG[4:], NTAG[:3] + b"\0" + NTAG[4:]),
    "a longer UID, 04112233445566": (proxmark(rows(LONG, 16), UID="04112233", SAK="59"), LONG),
    "in block 63 are filled in": (flipper().rpartition("\n")[0], CLASSIC),
    "block 7 are filled in: ": (flipper().replace("Block 7:", "#"), CLASSIC[:112] + NEW[112:]),
    "its blocks count": (flipper().replace("1K", "Mini"), CLASSIC),
    "its pages count": (flipper_tag(3).replace("NTAG213", "NTAG216"), NTAG),
    "block 3 count, and not SectorKeys": (proxmark(keys={0: {"KeyA": KEY}}), CLASSIC),
    "only 4 blocks": (CLASSIC[:64], NEW),
    "only 8 blocks": (eml(BLOCKS[:8]), CLASSIC),
    "zeros from block 64": (CLASSIC.ljust(4096, b"\0"), CLASSIC),
    "follows page 44": (NTAG + NTAG[:12], NTAG),
    "to mean NTAG213": (NTAG[:176], NTAG),
    "to mean NTAG215": (memory("ntag215")[:320], memory("ntag215")),
    "to mean NTAG216": (memory("ntag216")[:192], memory("ntag216")),
    "not the size in its capability": (memory("ntag216")[:64], memory("ntag216")[:64]),
    "lacks the key": (memory("ultralightc")[:176].ljust(192, b"\0"), memory("ultralightc")),
    "the SAK is taken as 08": (flipper(sak="28"), CLASSIC),
}


@pytest.mark.parametrize("assumed", ASSUMED)
def test_the_memory_is_the_truth_and_the_rest_is_said(assumed):
    content, expected = ASSUMED[assumed]
    card = load(content)
    assert card.memory == expected
    assert assumed in assumptions(card)
    assert KEY not in assumptions(card).replace(" ", "")


def in_each_format(tag):
    """Of an NTAG213's pages."""
    pages, uid = rows(tag, 4), tag[:3] + tag[4:8]
    nfc = flipper_tag(pages=pages)
    return {
        "raw": tag,
        "raw with a header": HEADER + tag,
        "raw with an old header": VERSION + bytes(8) + SIGNATURE + tag,
        "eml": eml(pages),
        "eml with a header": eml(rows(HEADER + tag, 4)),
        "json": proxmark(pages, "mfu", UID=uid.hex()),
        "json with no UID": proxmark(pages, "mfu"),
        "nfc": nfc.replace("04 11 22 33 44 55 66", uid.hex(" ")),
        "nfc with no UID": nfc.replace("UID:", "#"),
    }


@pytest.mark.parametrize("form", in_each_format(NTAG))
def test_a_tags_fourth_uid_byte_may_be_the_cascade_tag(form):
    tag = bytes.fromhex("041122BF 88445566 FF") + NTAG[9:]
    card = load(in_each_format(tag)[form])
    assert (card.uid.hex(), card.memory) == ("04112288445566", tag)
    assert "UID" not in assumptions(card)


def test_so_may_a_classics():
    blocks = ["04112288445566084400" + "00" * 6, *BLOCKS[1:]]
    for content in (eml(blocks), mct(blocks=blocks), proxmark(blocks), bytes.fromhex(eml(blocks))):
        assert load(content).uid.hex() == "04112288445566"


@pytest.mark.parametrize("form", in_each_format(NTAG))
def test_a_tag_loads_with_wrong_check_bytes_and_no_other_sign_of_its_kind(form):
    tag = bytes.fromhex("1D112200 33445566 00A30000 00000000") + NTAG[16:]
    card = load(in_each_format(tag)[form])
    assert (card.uid.hex(), card.memory) == ("1d112233445566", tag)
    assert "a check byte is wrong, and the UID 1D112233445566 is assumed" in assumptions(card)


@pytest.mark.parametrize("size", [100, 320, 532])
def test_the_start_of_such_a_tag_is_known_by_its_capability_container(size):
    tag = bytes.fromhex("1D112200 33445566 00A30000") + memory("ntag215")[12:]
    assert load(tag[:size]).memory == tag


@pytest.mark.parametrize("kind", ["ultralight", "ultralightc"])
def test_a_file_keeps_its_own_bytes_where_a_blank_tag_has_others(kind):
    saved = bytearray(memory(kind))
    saved[16:20] = bytes(4)
    if kind == "ultralightc":
        saved[163] = 0xBD
    assert load(bytes(saved)).memory == saved
    assert load(eml([*rows(saved, 4)[:4], "????????", *rows(saved, 4)[5:]])).memory == saved


def test_a_whole_file_needs_no_assumption():
    for content in (CLASSIC, *TEXTS.values(), *TAGS.values()):
        assert assumptions(load(content)) == ""


REFUSED = {
    "it is empty": b"",
    "only blank lines": "\n# nothing\n",
    "1023 bytes is not": CLASSIC[:-1],
    "check bytes are wrong": CLASSIC[:48] + bytes(16),
    "block 0 holds no UID": bytes(range(1, 129)) * 8,
    "Ultralight AES": proxmark(PAGES, "mfu", Version="0004030104000F03"),
    "NXP TagInfo": "** TagInfo scan (version 4.25.3) **",
    "Flipper RFID key cannot": "Filetype: Flipper RFID key\nVersion: 1",
    "line 3: this type of card cannot": flipper().replace("Mifare Classic\n", f"{KEY}\n"),
    "line 74: Unknown is not a list": flipper() + "\n\nUnknown: 9-3",
    "its 68 bytes are no raw dump": "x" * 68,
    "its 180 bytes are no raw dump": "x" * 180,
    "starts with zeros": bytes(540),
    "63 blocks": eml(BLOCKS[:-1]),
    "line 1: no .eml": "Dear reader",
    "line 1: the block or page has 6 bytes": f"{KEY}\n{KEY}",
    "line 8: the block is not pairs": eml().replace("7877", "7G77"),
    "line 8: the block has 15 bytes": eml().replace("7877", "78"),
    "line 11: sector 1 is given twice, first on line 6": mct([0, 1, 1]),
    "line 76: sector 15 has 3 blocks": mct()[:-33],
    "line 1: the sector is not": "+Sector: 40",
    "line 2: the format's version is 5": flipper(5),
    "line 3: Mifare DESFire cannot": flipper().replace("Classic\n", "DESFire\n"),
    "line 16: block 6 is given twice": flipper().replace("Block 7:", "Block 06:"),
    "line 13: block 6 is given twice, first on line 12": proxmark().replace('"7"', '"6"'),
    "line 3: the FileType iclass": proxmark(filetype="iclass"),
    "line 1: bad JSON": "{",
    "line 2: bad JSON: remove the last comma": '{\n"FileType": "mfu",\n}',
    "blank lines and comments": "\r" * 100_000,
    "nested too deeply": "[" * 100_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_file_names_its_cause_and_no_key(tmp_path, cause):
    path, content = tmp_path / "card", REFUSED[cause]
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(ValueError, match=f"^cannot load {path}: .*{cause}.*$") as caught:
        load_card(path)
    assert KEY not in str(caught.value).upper().replace(" ", "")


def test_what_is_no_card_file_is_not_opened(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "fifo")
    (tmp_path / "big").write_bytes(bytes(2**20 + 1))
    (tmp_path / "secret").touch()

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    causes = {"fifo": "pipe", "big": "1048577 bytes", "": "folder", "a\nb": "no such file"}
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        for name, cause in (causes | {"secret": "permission denied", "\0": "null"}).items():
            with pytest.raises(ValueError, match=f"^cannot load .*{cause}"):
                load_card(tmp_path / name)


def test_a_kind_wins_over_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "NTAG213").write_bytes(CLASSIC)
    assert card_from("NTAG213").memory == memory("ntag213")
    assert card_from("./NTAG213").memory == CLASSIC
    for name in ("visa", ""):
        with pytest.raises(ValueError, match="neither a file nor a card kind: choose from classic"):
            card_from(name)


SAMPLES = [CLASSIC, NTAG, *map(str.encode, TEXTS.values()), *TAGS.values()]
SAMPLES += [path.read_bytes() for path in sorted(Path(__file__).with_name("samples").iterdir())]
SCRAPS = [b"--", b"??", b"\n", b"0", b"88", b"99", b'"', b"[]", b":", codecs.BOM_UTF16]
EDITS = st.tuples(
    st.integers(0, 400) | st.integers(0, 4000),
    st.sampled_from([0, 1, 2, 33, 5000]),
    st.sampled_from(SCRAPS) | st.binary(max_size=4),
)


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES) | st.binary(), st.lists(EDITS, max_size=3))
def test_any_content_gives_a_card_or_a_value_error(content, edits):
    for start, length, scrap in edits:
        content = content[:start] + scrap + content[start + length :]
    with suppress(ValueError):
        assert isinstance(card_in(content), Card)
