import pytest

from bridge.sim.catalog import make_card, make_module
from bridge.sim.console import obey
from bridge.sim.line import Line
from bridge.sim.terminal import Terminal


@pytest.fixture
def terminal():
    return Terminal(Line(make_module("yw204")))


def test_the_last_card_comes_back(terminal):
    module = terminal.line.module
    assert obey(terminal, "place classic4k 11 22 33 aa\n") == "placed 112233AA"
    card = module.card
    assert obey(terminal, "remove") == "removed 112233AA"
    assert module.card is None
    obey(terminal, "place")
    assert module.card is card
    assert "ntag213" in obey(terminal, "help")


@pytest.mark.parametrize("name", ["My  Card.MFD", "'My  Card.MFD'", "~/My  Card.MFD", "ntag213 b"])
def test_a_file_is_placed(terminal, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / name.strip("'~/")).write_bytes(make_card("classic1k", b"ABCD").memory)
    assert obey(terminal, f"PLACE {name}\r\n") == "placed 41424344"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("place", "no card"),
        ("place visa", "choose from classicmini"),
        ("place classic1k xyz", "hex"),
        ("place classic1k 112233", "4 or 7 bytes"),
        ("place classic1k 88112233", "cascade tag"),
        ("place ntag213 11223344", "7 bytes"),
        ("remove it", "no arguments"),
        ("fault gremlin", "choose from lost-request"),
        ("fault late soon", "after N"),
        ("fault lost-request on write", "only a reply"),
        ("faults 101", "0 to 100"),
        ("faults nan", "0 to 100"),
        ("pull", "pull before or pull after"),
        ("dance", "unknown command 'dance'"),
    ],
)
def test_a_bad_line_names_its_cause(terminal, text, cause):
    with pytest.raises(ValueError, match=cause):
        obey(terminal, text)


def test_faults_are_steered(terminal, tmp_path):
    line = terminal.line
    for text in ("fault late after 1", "fault lost-reply on write", "pull after"):
        obey(terminal, text)
    replies = [line.faults.of_reply(19200, wrote) for wrote in (False, False, False, True, True)]
    assert replies == [None, "late", None, "lost-reply", None]
    obey(terminal, "faults 2.5%")
    line.module.field.switch(True)
    obey(terminal, "brownout")
    assert (line.faults.rate, line.module.field.pull, line.module.field_on) == (
        0.025,
        "after",
        False,
    )
    with Terminal(line, tmp_path / "tty") as linked:
        obey(linked, "unplug")
        assert not (tmp_path / "tty").exists()
        obey(linked, "plug")
        assert (tmp_path / "tty").is_char_device()


def test_the_sam_goes_in_and_out(terminal):
    with pytest.raises(ValueError, match="only the m102"):
        obey(terminal, "sam in")
    module = make_module("m102")
    terminal = Terminal(Line(module))
    assert obey(terminal, "sam in") == "SAM inserted"
    assert module.sam is not None
    assert obey(terminal, "sam out") == "SAM removed"
    assert module.sam is None
