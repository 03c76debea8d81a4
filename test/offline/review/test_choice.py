import numpy as np
import pytest
from camera_world import pose
from hypothesis import given
from hypothesis import strategies as st
from results import cloud_in_odom, write_recording, write_result

from lidar_perception import Label, Settings
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.offline.review.choice import choose
from lidar_perception.offline.review.origin import open_origin
from lidar_perception.offline.review.signals import Candidate, candidates
from lidar_perception.offline.review.stored import open_result

SWEEPS = 6
BAD = 3


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("choice") / "in", SWEEPS)


def measured(folder):
    with open_result(folder, ["/lidar_perception/map"]) as result, open_origin(result, None, Settings()) as origin:
        return list(candidates(result, result.lidars[0], origin))


def doubt(number, points):
    points["confidence"] -= 0.3 * (number == BAD)


def road_as_terrain(number, points):
    if number == BAD:
        points["label"][(points["label"] == Label.ROAD) & (points["y"] > 0)] = Label.TERRAIN


def a_sign(number, points):
    if number == BAD:
        points["label"][np.flatnonzero((points["label"] == Label.CONSTRUCTION) & (points["x"] < -20))[:60]] = 10


@pytest.mark.parametrize(
    ("fault", "reasons"),
    [
        ({"spoil": doubt}, {"low confidence"}),
        ({"spoil": road_as_terrain}, {"flicker", "cameras disagree", "map disagrees"}),
        ({"spoil": a_sign}, {"rare class traffic_sign"}),
        ({"timeline": lambda number: {"unfamiliarity": 0.9 if number == BAD else 0.1}}, {"unfamiliar"}),
    ],
)
def test_each_sign_of_trouble_brings_its_sweep_to_the_top(tmp_path, recording, fault, reasons):
    found = measured(write_result(tmp_path / "a", range(SWEEPS), recording=recording, **fault))
    (first,) = choose(found, 1, OUR_CLASSES)
    assert first.candidate.number == BAD
    assert set(first.reasons) >= reasons


def test_true_labels_contradict_nothing(tmp_path, recording):
    for candidate in measured(write_result(tmp_path / "a", range(SWEEPS), recording=recording))[1:]:
        assert max(candidate.signals[name] for name in ("flicker", "cameras disagree", "map disagrees")) < 0.03


def test_a_camera_with_a_fault_is_not_heard(tmp_path, recording):
    states = {"cameras": {"/cam": "miscalibrated"}}
    found = measured(write_result(tmp_path / "a", range(2), recording=recording, timeline=lambda _: states))
    assert ["cameras disagree" in candidate.signals for candidate in found] == [False, False]


@pytest.mark.parametrize(("old", "has_recording"), [(False, False), (True, True)])
def test_poses_come_from_the_maps_frame_or_the_recording(tmp_path, recording, old, has_recording):
    found = measured(write_result(tmp_path / "a", range(3), old=old, recording=recording if has_recording else None))
    expected = np.linalg.inv(cloud_in_odom(0)) @ cloud_in_odom(2)
    np.testing.assert_allclose(found[2].cloud_in_start, expected, atol=1e-6)


def test_sweeps_without_any_motion_do_not_overlap(tmp_path):
    assert measured(write_result(tmp_path / "a", range(2), old=True))[1].cloud_in_start[0, 3] > 200


def drive(places_m, doubts):
    points = np.bincount([Label.ROAD], minlength=256) * 1000
    return [
        Candidate(n, n * 10**8, pose(x), points, {"low confidence": doubt})
        for n, (x, doubt) in enumerate(zip(places_m, doubts, strict=True))
    ]


def test_a_long_wait_at_a_bad_place_does_not_take_all_choices():
    places_m = np.r_[np.arange(300), np.full(200, 300), np.arange(300, 600)]
    doubts = 0.1 + 0.1 * (places_m == 300) + 0.03 * np.isin(places_m, (50, 500))
    chosen = [choice.candidate.cloud_in_start[0, 3] for choice in choose(drive(places_m, doubts), 3, OUR_CLASSES)]
    assert sorted(chosen) == [50, 300, 500]


def test_a_lidar_that_stands_gets_sweeps_of_different_times():
    numbers = sorted(choice.candidate.number for choice in choose(drive([0] * 100, [0.1] * 100), 4, OUR_CLASSES))
    assert np.diff(numbers).min() > 15


@given(st.lists(st.tuples(st.floats(0, 100), st.floats(0, 1)), min_size=1, max_size=12), st.integers(1, 15))
def test_no_sweep_is_chosen_twice_and_the_worst_is_first(sweeps, count):
    found = drive(*zip(*sweeps, strict=True))
    chosen = choose(found, count, OUR_CLASSES)
    assert len({choice.candidate.number for choice in chosen}) == len(chosen) == min(count, len(found))
    assert chosen[0].candidate.signals["low confidence"] == pytest.approx(max(doubt for _, doubt in sweeps), abs=1e-9)
