import pytest

from bridge.jobs.verify.assumptions.catalog import MEASUREMENTS
from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.run import verify
from bridge.sim.pace import Pace
from ifd.errors import Refused
from tests.pairs import holders
from tests.rig import VirtualRig


def verified(setup, pace=Pace.USUAL, **options):
    return verify(VirtualRig(setup, connected=False, variant={"pace": pace}).station, **options)


def shared_figures(outcome):
    return [each.seconds for each in outcome.durations[:3]]


def test_the_figures_follow_the_simulators_pace():
    shortest, usual, longest = (
        shared_figures(verified("m102/classic1k", pace, may_write=True)) for pace in Pace
    )
    assert all(
        low < middle < high for low, middle, high in zip(shortest, usual, longest, strict=True)
    )
    # The simulated module works on a command for 2 ms, and usually waits 25 ms for a silent card.
    assert usual[0] - shortest[0] == pytest.approx(0.002)
    assert usual[1] - usual[0] == pytest.approx(0.025, abs=0.005)


@pytest.mark.parametrize("module", holders("classic1k"))
def test_a_slower_write_shows_in_its_figure_alone(module):
    figures = []
    for write_time in (0.001, 0.009):
        rig = VirtualRig(f"{module}/classic1k", connected=False)
        rig.card.write_time = write_time
        figures.append(shared_figures(verify(rig.station, may_write=True)))
    quick, slow = figures
    assert slow[:2] == pytest.approx(quick[:2], abs=0.001)
    assert slow[2] - quick[2] == pytest.approx(0.008, abs=0.005)


def test_the_report_has_each_figure_beside_its_guess_or_says_what_is_missing(monkeypatch, tmp_path):
    def refuse(subject):
        raise Refused

    own = Measurement("Waking", 0.002, lambda _: 0.00125 / 5), Measurement("Resting", None, refuse)
    monkeypatch.setitem(MEASUREMENTS, "m102", own)
    outcome = verified("m102/classic1k", report_to=tmp_path / "report")
    lines = [
        "not timed  Writing a Classic's block (the driver's guess: 500 ms).",
        "           It takes --write.",
        "timed      Waking: 0.25 ms (the driver's guess: 2 ms).",
        "not timed  Resting.",
        "           It failed with Refused.",
    ]
    assert (outcome.lines()[-5:], outcome.differs) == (lines, False)
    assert "".join(f"# {line}\n" for line in lines) in (tmp_path / "report").read_text()
