import pytest

from lidar_perception import Pipeline, Settings
from lidar_perception.offline.evaluation.hazards import try_scenes
from lidar_perception.stages.obstacles import finder


@pytest.fixture(scope="module")
def pipeline():
    with Pipeline(Settings(realism={"enabled": False}, inference={"threads": 1})) as opened:
        yield opened


def test_nothing_that_stands_in_the_way_is_erased_or_called_free(pipeline):
    tally = try_scenes(range(200), pipeline)
    print(tally.summary())
    assert tally.things > 900
    # The top of a thing behind a crest can give the same returns as level ground. It must still not be free.
    assert [str(fault) for fault in tally.faults if fault.was_avoidable] == []
    assert tally.blocked_ground_points < 0.003 * tally.ground_points


def test_the_scenes_notice_when_only_the_labels_decide(pipeline, monkeypatch):
    for safeguard in ("walk_beams", "mark_rims"):
        monkeypatch.setattr(finder, safeguard, lambda *_: None)
    assert try_scenes(range(15), pipeline).faults
