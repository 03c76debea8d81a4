import numpy as np
import pytest

from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.sweep import Sweep

MS = 10**6


def sweep_at(stamp_ms, frame="base_link"):
    return Sweep(np.ones((1, 3)), stamp_ns=stamp_ms * MS, frame_id=frame)


def drive(motion, stamps_ms):
    for stamp_ms in stamps_ms:
        motion.add_transform("odom", "base_link", stamp_ms * MS, (stamp_ms / 100, 0, 0, 0, 0, 0, 1))
    return motion


@pytest.mark.parametrize("future_ms", [2_000, 10**9])
def test_one_stamp_from_the_future_costs_nothing(future_ms):
    motion = drive(Motion(), [*range(0, 500, 20), future_ms, *range(500, 600, 20)])
    assert pose_after(motion, sweep_at(100), sweep_at(590))[0, 3] == pytest.approx(4.9)


def test_a_loop_leaves_nothing_of_the_lap_before():
    motion = drive(Motion(), [*range(0, 3000, 20), 0, 20, 40])
    with pytest.raises(UnknownMotionError):
        pose_after(motion, sweep_at(300), sweep_at(400))


def test_jittering_stamps_are_no_jump():
    motion = Motion()
    rng = np.random.default_rng(0)
    for stamp_ms in range(0, 2000, 20):
        pose = (stamp_ms * 0.03, 0, 0, 0, 0, 0, 1)
        motion.add_odometry("base_link", round((stamp_ms + rng.uniform(-5, 5)) * MS), pose, (0,) * 6)
    assert pose_after(motion, sweep_at(100), sweep_at(1900))[0, 3] == pytest.approx(54, abs=0.3)


def test_clouds_in_a_fixed_frame_already_line_up():
    step = pose_after(drive(Motion(), range(0, 500, 20)), sweep_at(100, "odom"), sweep_at(200, "odom"))
    np.testing.assert_array_equal(step, np.eye(4))


def test_only_the_patient_wait_for_motion_that_has_died():
    motion = drive(Motion(), range(0, 500, 20))
    waits = [motion.worth_waiting("base_link", ms * MS, patient=False) for ms in (400, 520, 2000)]
    assert waits == [False, True, False]
    assert motion.worth_waiting("base_link", 2000 * MS)


def test_each_lidar_is_remembered_until_its_time_goes_back():
    states = PerLidar(list)
    for stamp_ms in (0, 100, 60_000, 10**9, 60_100):  # A pause, and a stamp from the future.
        for frame, lidar in (("front", ""), ("rear", ""), ("rear", "/other")):
            states.of(sweep_at(stamp_ms, frame), lidar).append(stamp_ms)
    assert states.of(sweep_at(0, "front")) == []
    assert len(states.of(sweep_at(60_200, "rear"))) == 5
