from lidar_perception.offline.evaluation.approaches import try_approaches
from lidar_perception.stages.map import occupancy


def test_edges_trenches_and_hidden_things_stay_lethal_and_end_the_scan():
    outcomes = try_approaches(range(20))
    assert sum(outcome.was_shown for outcome in outcomes) >= 18
    assert [outcome.fault for outcome in outcomes if outcome.fault] == []


def test_the_approaches_notice_a_map_without_obstacles(monkeypatch):
    monkeypatch.setattr(occupancy, "add_hits", lambda *_: None)
    assert all(outcome.fault for outcome in try_approaches([3, 4]))
