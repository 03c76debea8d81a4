from dataclasses import replace

import numpy as np
import pytest
from moving_scans import GROUND, TUNNEL, drive, odometry_of, scan, town, tracks

from lidar_perception import Settings
from lidar_perception.core.motion import Motion, pose_after
from lidar_perception.stages.odometry import Placer

WALLS = [*GROUND, ((-150, 12, -3), (150, 13, 7)), ((-150, -13, -3), (150, -12, 7))]


def placed(sweeps, motion=None, settings=Settings()):  # noqa: B008
    placer = Placer()
    return [placer.place(*each) for each in zip(sweeps, tracks(sweeps, motion, settings), strict=True)]


@pytest.mark.parametrize("seed", range(4))
def test_a_sensor_between_plain_walls_stands_still_while_unlabelled_cars_pass(seed):
    rng = np.random.default_rng(seed)
    starts = np.c_[rng.uniform(-15, 15, 2), [3, -6], [-1.6, -1.6]]
    steps = np.outer(rng.uniform(0.2, 1.5) * np.array([1, -1]), [1, 0, 0])
    sweeps = []
    for index in range(4):
        cars = [(corner, corner + np.array([4.4, 1.8, 1.3])) for corner in starts + index * steps]
        sweeps.append(scan(WALLS + cars, index, speed=0, turn=0)[0])
    _, *placements = placed(sweeps)
    assert {(each.epoch, each.assumed_still) for each in placements} == {(0, True)}
    np.testing.assert_array_equal(placements[-1].cloud_in_world, np.eye(4))


def test_an_assumed_standstill_says_so_and_gives_a_motion():
    sweeps = [scan(GROUND, index, speed=0, turn=0)[0] for index in range(2)]
    tracked = tracks(sweeps)[-1]
    assert "set platform to fixed" in tracked.warning
    np.testing.assert_allclose(pose_after(tracked.motion, *sweeps), np.eye(4))


def test_a_view_that_turns_is_no_standstill():
    assert placed([scan(WALLS, index, speed=0, turn=0.5)[0] for index in range(2)])[-1] is None


def test_a_vehicle_that_enters_a_tunnel_has_not_stopped():
    sweeps = [sweep for sweep, _ in drive(turn=0)] + [scan(TUNNEL, index, turn=0)[0] for index in (3, 4, 5)]
    assert placed(sweeps)[3:] == [None] * 3


def test_creeping_among_houses_is_measured():
    *_, last = placed([scan(town(), index, speed=0.25, turn=0)[0] for index in range(5)])
    assert not last.assumed_still
    np.testing.assert_allclose(last.cloud_in_world[:3, 3], (0.1, 0, 0), atol=0.03)


def test_a_fixed_sensor_has_one_pose_from_its_first_sweep_whatever_it_sees_or_is_told():
    sweeps = [sweep for sweep, _ in drive()]
    fixed = Settings(platform="fixed")
    for placement in placed(sweeps, odometry_of(lambda time_s: 15 * time_s), fixed):
        assert (placement.frame, placement.epoch, placement.assumed_still) == ("lidar", 0, True)
        np.testing.assert_array_equal(placement.cloud_in_world, np.eye(4))
    tracked = tracks(sweeps, None, fixed)[-1]
    assert (tracked.odometry, tracked.warning) == (None, "")
    np.testing.assert_allclose(pose_after(tracked.motion, *sweeps[1:]), np.eye(4))


def test_fixed_sensors_share_the_top_frame_of_tf():
    motion = Motion()
    motion.add_transform("junction", "lidar", None, (0, 0, 5, 0, 0, 0, 1))
    motion.add_transform("junction", "other", None, (30, 0, 5, 0, 0, 0, 1))
    sweep, _ = drive()[0]
    first, other = placed([sweep, replace(sweep, frame_id="other")], motion, Settings(platform="fixed"))
    assert (first.frame, first.epoch) == (other.frame, other.epoch) == ("junction", 0)
    assert other.cloud_in_world[0, 3] == 30
