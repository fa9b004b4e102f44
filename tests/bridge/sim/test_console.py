import pytest

from bridge.sim.catalog import make_module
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
        ("dance", "unknown command 'dance'"),
    ],
)
def test_a_bad_line_names_its_cause(terminal, text, cause):
    with pytest.raises(ValueError, match=cause):
        obey(terminal, text)


def test_the_sam_goes_in_and_out(terminal):
    with pytest.raises(ValueError, match="only the m102"):
        obey(terminal, "sam in")
    module = make_module("m102")
    terminal = Terminal(Line(module))
    assert obey(terminal, "sam in") == "SAM inserted"
    assert module.sam is not None
    assert obey(terminal, "sam out") == "SAM removed"
    assert module.sam is None
