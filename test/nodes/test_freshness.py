import pytest

from lidar_perception.nodes.definitions import InputSettings
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN
from lidar_perception.nodes.freshness import Freshness

SETTINGS = InputSettings(stale_after_s=3600)
YEAR_S = 3e7


def severity_of(freshness):
    return freshness.status("output", SETTINGS).severity


@pytest.mark.parametrize(
    ("simulated_time", "age_s", "delay_s", "severity"),
    [
        pytest.param(False, 0.2, 0.1, OK, id="live"),
        pytest.param(False, 28, 0.1, ERROR, id="a backlog before the node"),
        pytest.param(False, -5, 2, ERROR, id="stamps ahead of the clock"),
        pytest.param(False, YEAR_S, 0.1, OK, id="an old bag"),
        pytest.param(False, YEAR_S, 2, ERROR, id="an old bag on a slow machine"),
        pytest.param(True, 0.2, 2, OK, id="a slow simulation"),
        pytest.param(True, 1, 0.1, ERROR, id="a fast simulation"),
        pytest.param(True, -YEAR_S, 2, ERROR, id="no /clock on a slow machine"),
    ],
)
def test_the_age_counts_only_on_a_shared_clock(simulated_time, age_s, delay_s, severity):
    freshness = Freshness(simulated_time=simulated_time)
    assert severity_of(freshness) == WARN
    freshness.add(1, age_s=age_s, delay_s=delay_s)
    assert severity_of(freshness) == severity


def test_one_late_output_between_two_reports_is_reported_once():
    freshness = Freshness()
    for stamp_ns, age_s in enumerate((0.1, 3, 0.1)):
        freshness.add(stamp_ns, age_s=age_s, delay_s=0.05)
    assert [severity_of(freshness), severity_of(freshness)] == [ERROR, OK]


def test_a_growing_backlog_is_never_taken_for_another_clock_but_a_replay_is():
    freshness = Freshness()
    for stamp_ns, age_s in enumerate((1, 100, 1000), start=10):
        freshness.add(stamp_ns, age_s=age_s, delay_s=0.05)
        assert severity_of(freshness) == ERROR
    freshness.add(1, age_s=YEAR_S, delay_s=0.05)
    assert severity_of(freshness) == OK
