import numpy as np
import pytest
from clouds import STAMP_NS, read_clouds
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import pose_values
from lidar_perception.core.settings import DeskewSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording
from lidar_perception.stages.deskew import deskew

TURNING = (20.0, 0.5, 0.2, 0.1, -0.15, 0.6)


def pose(rotation_vector, position):
    return np.block([[Rotation.from_rotvec(rotation_vector).as_matrix(), np.c_[list(position)]], [np.eye(4)[3]]])


UTM = pose([0, 0.1, 2], [691_000, 5_334_000, 520])
MOUNT = pose([0.1, 0.2, 1.5], [1, 0.3, 2])
IMU = pose([3, 0, 0], [0] * 3)


def base_at(twist, time_s):
    x, y, z = twist[3:]
    return UTM @ expm(time_s * np.array([[0, -z, y, twist[0]], [z, 0, -x, twist[1]], [-y, x, 0, twist[2]], [0] * 4]))


def skewed(twist):
    """A sweep, and where its points truly were at the stamp."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(-80, 80, (50, 3))
    time_s = rng.uniform(-0.1, 0.02, 50)
    world = np.c_[truth, np.ones(50)] @ (base_at(twist, 0) @ MOUNT).T
    raw = [np.linalg.solve(base_at(twist, t) @ MOUNT, point)[:3] for t, point in zip(time_s, world, strict=True)]
    return Sweep(np.array(raw), time_s=time_s, stamp_ns=STAMP_NS, frame_id="/lidar"), truth


def motion_from(source, twist, motion=None, offset_s=0.0, mounted=True):
    motion = motion or Motion()
    for child, mount in (("lidar", MOUNT), ("imu", IMU)) if mounted else ():
        motion.add_transform("base_link", child, None, pose_values(mount))
    for step in range(-15, 6):
        stamp_ns = STAMP_NS + step * 10**7 + int(offset_s * 1e9)
        values = pose_values(base_at(twist, step / 100))
        if source == "odometry":
            motion.add_odometry("base_link", stamp_ns, values, twist)
        elif source == "tf":
            motion.add_transform("odom", "base_link", stamp_ns, values)
            motion.add_transform("map", "odom", stamp_ns, (step % 2, 0, 0, 0, 0, 0, 1))
        elif source == "twist":
            motion.add_twist("", stamp_ns, twist)
        elif source == "odometry without pose":
            motion.add_odometry("base_link", stamp_ns, (0, 0, 0, 0, 0, 0, 1), twist)
        else:
            motion.add_twist("base_link", stamp_ns, (*twist[:3], 0, 0, 0))
            motion.add_gyro("imu", stamp_ns, tuple(IMU[:3, :3].T @ twist[3:]))
    return motion


@pytest.mark.parametrize("source", ["odometry", "tf", "twist", "twist+imu"])
@given(twist=st.tuples(*[st.floats(-30, 30)] * 3, *[st.floats(-1, 1)] * 3))
def test_each_source_undoes_any_screw_motion_at_utm_size(source, twist):
    sweep, truth = skewed(twist)
    result = deskew(sweep, motion_from(source, twist), DeskewSettings())
    assert result.mode == source
    np.testing.assert_allclose(result.xyz, truth, atol=0.002)


def test_odometry_that_fills_in_only_its_twist():
    sweep, truth = skewed(TURNING)
    result = deskew(sweep, motion_from("odometry without pose", TURNING), DeskewSettings())
    np.testing.assert_allclose(result.xyz, truth, atol=0.002)


@pytest.mark.parametrize(
    ("motion", "words"),
    [
        (None, "no odometry"),
        (motion_from("odometry", TURNING, offset_s=37), "one clock"),
        (motion_from("odometry", TURNING, mounted=False), "does not join 'base_link' to 'lidar'"),
    ],
)
def test_without_motion_the_sweep_passes_and_says_why(motion, words):
    sweep, _ = skewed(TURNING)
    result = deskew(sweep, motion, DeskewSettings())
    assert result.mode == "none"
    assert words in result.reason
    np.testing.assert_array_equal(result.xyz, sweep.xyz)


def test_times_come_from_azimuth_only_on_request():
    motion = Motion()
    for stamp_ns in (-(10**8), 0):
        motion.add_twist("lidar", stamp_ns, (10, 0, 0, 0, 0, 0))
    sweep = Sweep(np.array([[0, 5, 0], [5, 0, 0], [0, -5, 0], [0, 0, 0]]))
    assert deskew(sweep, motion, DeskewSettings()).mode == "none"
    moved = deskew(sweep, motion, DeskewSettings(time_from_azimuth=True)).xyz
    np.testing.assert_allclose(moved[:, 0], [-0.75, 4.5, -0.25, np.nan], atol=1e-5)


def test_a_jump_back_restarts_the_history_but_a_late_message_does_not():
    sweep, truth = skewed(TURNING)
    motion = motion_from("odometry", TURNING, motion_from("odometry", (1, 0, 0, 0, 0, 0), offset_s=60))
    motion.add_odometry("base_link", STAMP_NS - 10**10, (5, 5, 5, 0, 0, 0, 1), TURNING)
    np.testing.assert_allclose(deskew(sweep, motion, DeskewSettings()).xyz, truth, atol=0.002)


@pytest.mark.parametrize("sequence", ["01", "07", "08"])
def test_real_drives_land_within_a_centimetre(real_data, sequence):
    truths = read_clouds(real_data / f"bags/kitti_{sequence}_skewed_truth", "/ground_truth")
    with open_recording(real_data / f"bags/kitti_{sequence}_skewed") as recording:
        for sweep, truth in zip(recording.sweeps(), truths, strict=True):
            errors = np.linalg.norm(deskew(sweep, recording.motion, DeskewSettings()).xyz - truth.xyz, axis=1)
            assert np.mean(errors < 0.01) >= 0.99


def test_a_standstill_leaves_every_bit_and_a_drive_rounds_to_a_quarter_of_a_millimetre():
    random = np.random.default_rng(0)
    standing = Motion()
    driving = Motion()
    sweep = Sweep(random.uniform(-50, 50, (99, 3)), time_s=random.uniform(-0.1, 0, 99))
    for stamp_ns in (-2 * 10**8, 10**8):
        standing.add_odometry("lidar", stamp_ns, (3, 4, 0, 0, 0, 0.6, 0.8), (0,) * 6)
        driving.add_odometry("lidar", stamp_ns, (stamp_ns * 1e-8, 0, 0, 0, 0, 0, 1), (0,) * 6)
    np.testing.assert_array_equal(deskew(sweep, standing, DeskewSettings()).xyz, sweep.xyz)
    moved = deskew(sweep, driving, DeskewSettings()).xyz
    np.testing.assert_allclose(moved, sweep.xyz + np.outer(sweep.time_s, (10, 0, 0)), atol=0.00014, rtol=0)
    assert not (moved * 4096 % 1).any()
