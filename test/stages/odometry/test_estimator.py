from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest
from clouds import STAMP_NS, read_clouds
from moving_scans import GROUND, SETTINGS, TUNNEL, drive, odometry_of, pose_at, scan, town, tracks

from lidar_perception import Label, Settings, open_recording
from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.stages.deskew import deskew
from lidar_perception.stages.odometry import LidarOdometry


def last_tracked(sweeps, motion=None, settings=SETTINGS):
    return tracks(sweeps, motion, settings)[-1]


def assert_corrected(scans, motion=None, mode="sweeps"):
    tracked = last_tracked([sweep for sweep, _ in scans], motion)
    result = deskew(scans[-1][0], tracked.motion, SETTINGS.deskew)
    assert result.mode == mode
    assert np.quantile(np.linalg.norm(result.xyz - scans[-1][1], axis=1), 0.99) < 0.1
    return tracked


@pytest.mark.parametrize("options", [{}, {"speed": 33, "turn": 0}, {"speed": -4, "start_s": 0}, {"speed": 0}])
def test_the_sweeps_alone_correct_a_drive_from_its_second_sweep(options):
    tracked = assert_corrected(drive(**options)[:2])
    assert not tracked.warning
    driving = {name: value for name, value in options.items() if name != "start_s"}
    np.testing.assert_allclose(tracked.odometry.pose, pose_at(0.1, **driving), atol=0.05)


def test_clouds_without_times_get_a_pose_and_the_given_motion_is_left_alone():
    given = Motion()
    sweeps = [replace(sweep, xyz=truth, time_s=None) for sweep, truth in drive()]
    np.testing.assert_allclose(pose_after(last_tracked(sweeps, given).motion, *sweeps[1:]), pose_at(0.1), atol=0.05)
    with pytest.raises(UnknownMotionError):
        pose_after(given, *sweeps[1:])


@pytest.mark.parametrize(
    ("motion", "words"),
    [
        (odometry_of(lambda t: 15 * t, offset_s=37), "about 37 s ahead of"),
        (odometry_of(lambda t: 15 * t + (t > 0.15)), "jumps"),
        (odometry_of(lambda t: 15 * t + 500 * (t > 0.15)), "jumps"),
        (odometry_of(lambda t: 3), "standstill"),
    ],
)
def test_faulty_odometry_is_replaced_and_named(motion, words):
    assert words in assert_corrected(drive(), motion).warning


@pytest.mark.parametrize("parent", ["base_footprint", "odom"])
def test_a_constant_link_on_tf_proves_no_standstill(parent):
    motion = Motion("lidar")
    for step in range(-3, 5):
        motion.add_transform(parent, "lidar", STAMP_NS + step * 10**8, (1, 0, 2, 0, 0, 0, 1))
    assert_corrected(drive(), motion)


def test_sound_odometry_and_a_true_standstill_are_kept():
    assert assert_corrected(drive(turn=0), odometry_of(lambda t: 15 * t), "odometry").odometry is None
    assert not assert_corrected(drive(speed=0, turn=0), odometry_of(lambda t: 3), "odometry").warning


@pytest.mark.parametrize(("bias", "mode"), [(0.05, "sweeps+imu"), (17, "sweeps")])
def test_an_imu_helps_despite_its_bias_unless_it_contradicts_the_sweeps(bias, mode):
    motion = Motion()
    motion.add_transform("lidar", "imu", None, (0, 0, 0, 1, 0, 0, 0))
    for step in range(-20, 30):
        motion.add_gyro("imu", STAMP_NS + step * 10**7, (0, 0, -0.3 - bias))
    assert_corrected(drive(), motion, mode)


def test_what_can_move_is_left_out():
    """The vehicle stands, while a far larger crowd of boxes drives past."""
    odometry = LidarOdometry()
    still = [*GROUND, ((9, -1, -2), (11, 2, 2)), ((-3, -5, -2), (0, -4, 1))]
    for index in range(2):
        moving = [
            (low + np.array([index * 0.6, 0, 0]), high + np.array([index * 0.6, 0, 0])) for low, high in town(1)[1:]
        ]
        sweep, xyz = scan(still + moving, index, speed=0, turn=0)
        tracked = odometry.track(sweep, None, SETTINGS)
        on_them = np.any([((xyz > low - 0.1) & (xyz < high + 0.1)).all(axis=1) for low, high in moving], axis=0)
        odometry.note_labels(sweep, np.where(on_them, Label.LARGE_VEHICLE, Label.CONSTRUCTION).astype(np.uint8))
    assert np.linalg.norm(tracked.odometry.twist[:3]) < 0.3


@pytest.mark.parametrize(
    ("places", "indices", "words"),
    [
        ((TUNNEL, TUNNEL), (0, 1), "tunnel"),
        ((GROUND, GROUND), (0, 1), "open field"),
        ((town(0), town(1)), (0, 1), "cannot be estimated"),
        ((town(), town()), (1, 0), ""),
        ((town(), town()), (0, 0), ""),
    ],
)
def test_no_pose_is_made_up(places, indices, words):
    sweeps = [scan(place, index, turn=0)[0] for place, index in zip(places, indices, strict=True)]
    tracked = last_tracked(sweeps, None, Settings(platform="car"))
    assert tracked.odometry is None
    assert words in tracked.warning
    with pytest.raises(UnknownMotionError):
        pose_after(tracked.motion, *sweeps)


def test_the_estimate_can_be_switched_off():
    assert last_tracked([sweep for sweep, _ in drive()], None, Settings(odometry={"enabled": False})).odometry is None


@pytest.mark.parametrize("sequence", ["01", "07", "08"])
def test_real_drives_land_within_15_centimetres(real_data, sequence):
    odometry = LidarOdometry()
    shares = []
    truths = read_clouds(real_data / f"bags/kitti_{sequence}_skewed_truth", "/ground_truth")
    with open_recording(real_data / f"bags/kitti_{sequence}_skewed") as recording:
        for sweep, truth in zip(recording.sweeps(), truths, strict=True):
            xyz = deskew(sweep, odometry.track(sweep, None, SETTINGS).motion, SETTINGS.deskew).xyz
            shares.append(np.mean(np.linalg.norm(xyz - truth.xyz, axis=1) < 0.15))
    print(f"\n{sequence}: {min(shares[3:]):.2%} of the worst sweep's points, from the fourth on")
    assert min(shares[3:]) >= 0.99


def test_real_places_that_differ_are_never_joined(real_data):
    with open_recording(real_data / "bags/hdl64e_boxes") as recording:
        sweeps = [replace(each, stamp_ns=n * 10**8) for n, each in enumerate(islice(recording.sweeps(), 20))]
    assert not any(last_tracked(pair).odometry for pair in pairwise(sweeps))


def test_the_map_keeps_a_standing_sensor_from_drifting():
    poses = [each.odometry.pose for each in tracks(scan(town(), index, speed=0, turn=0)[0] for index in range(8))[1:]]
    assert np.abs(np.array(poses) - np.eye(4)).max() < 0.01


def test_an_imu_in_degrees_is_left_out_and_named():
    motion = Motion("lidar")
    for step in range(-20, 30):
        motion.add_gyro("lidar", STAMP_NS + step * 10**7, (0, 0, 17.2))
    assert "degrees a second" in assert_corrected(drive(), motion).warning
