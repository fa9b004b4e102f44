import pytest

from bridge.sim.catalog import make_module
from bridge.sim.line import Line
from bridge.sim.pace import Pace


def test_a_guess_ranges_from_nothing_to_ten_times_and_a_gap_up_to_10_ms():
    assert [pace.of_guess(0.5) for pace in Pace] == [0, 0.5, 5]
    assert [pace.of_gap() for pace in Pace] == [0, 0, 0.01]


@pytest.mark.parametrize("pace", Pace)
def test_a_module_its_field_and_its_line_have_one_pace(pace):
    module = make_module("m102", pace=pace)
    assert (module.pace, module.field.pace) == (pace, pace)
    assert Line(module, work_time=0.002).work_time == pace.of_guess(0.002)
