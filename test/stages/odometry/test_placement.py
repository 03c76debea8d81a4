from dataclasses import replace

import numpy as np
import pytest
from clouds import STAMP_NS
from moving_scans import SETTINGS, TUNNEL, drive, odometry_of, pose_at, scan

from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import applied, inverse, pose_values
from lidar_perception.stages.odometry import LidarOdometry, Placer, Tracked

NO_ESTIMATE = SETTINGS.model_copy(update={"odometry": SETTINGS.odometry.model_copy(update={"enabled": False})})
SWEEPS = [sweep for sweep, _ in drive()]


def placements(sweeps, motion=None, settings=SETTINGS):
    placer = Placer()
    odometries = {sweep.frame: LidarOdometry() for sweep in sweeps}
    return [placer.place(sweep, odometries[sweep.frame].track(sweep, motion, settings)) for sweep in sweeps]


def test_odometry_places_each_sweep_in_its_own_frame():
    placed = placements(SWEEPS, odometry_of(lambda t: 7 + 15 * t), NO_ESTIMATE)
    assert {(each.frame, each.epoch, each.assumed_still) for each in placed} == {("odom", 0, False)}
    np.testing.assert_allclose([each.cloud_in_world[0, 3] for each in placed], [7, 8.5, 10])


def test_twists_are_added_up():
    motion = Motion("lidar")
    for step in range(-3, 5):
        motion.add_twist("lidar", STAMP_NS + step * 10**8, (15, 0, 0, 0, 0, 0.3))
    placed = placements(SWEEPS, motion)
    assert {(each.frame, each.epoch) for each in placed} == {("lidar_odom", 0)}
    np.testing.assert_allclose(placed[2].cloud_in_world, pose_at(0.2), atol=1e-3)


def test_a_jump_begins_an_epoch():
    first, second, third = placements(SWEEPS, odometry_of(lambda t: 15 * t + 3 * (t > 0.15)), NO_ESTIMATE)
    assert first.epoch == second.epoch != third.epoch
    assert "jumped" in third.cause


def test_time_that_goes_back_begins_an_epoch():
    *_, before, after = placements([*SWEEPS, SWEEPS[0]], odometry_of(lambda t: 15 * t), NO_ESTIMATE)
    assert before.epoch != after.epoch
    assert after.cause == "Time went back."


def test_a_lost_estimate_has_no_placement_and_then_a_new_epoch():
    again = [replace(sweep, stamp_ns=sweep.stamp_ns + 4 * 10**8) for sweep in SWEEPS[:2]]
    first, second, third, *lost, found = placements([*SWEEPS, scan(TUNNEL, 3, turn=0)[0], *again])
    assert [first, *lost] == [None] * 3
    assert second.epoch == third.epoch != found.epoch
    assert "lost" in found.cause


@pytest.mark.parametrize("linked", [True, False])
def test_lidars_share_the_estimate_if_tf_links_them(linked):
    rear_in_front = np.diag([-1.0, -1, 1, 1])
    rear_in_front[0, 3] = -2
    motion = Motion()
    if linked:
        motion.add_transform("lidar", "rear", None, pose_values(rear_in_front))
    rears = [replace(each, xyz=applied(inverse(rear_in_front), each.xyz), frame_id="rear") for each in SWEEPS]
    *_, front, rear = placements([sweep for pair in zip(SWEEPS, rears, strict=True) for sweep in pair], motion)
    assert (front.frame == rear.frame) == (front.epoch == rear.epoch) == linked
    if linked:
        np.testing.assert_allclose(rear.cloud_in_world, pose_at(0.2) @ rear_in_front, atol=0.1)


def test_a_lidar_whose_link_is_wrong_leaves_its_leader():
    motion = Motion()
    motion.add_transform("lidar", "rear", None, (0, 0, 0, 0, 0, 1, 0))
    rears = [replace(each, frame_id="rear") for each in SWEEPS]
    *_, front, rear = placements([sweep for pair in zip(SWEEPS, rears, strict=True) for sweep in pair], motion)
    assert (front.frame, rear.frame) == ("lidar_odom", "rear_odom")


def test_two_robots_do_not_share_a_frame_of_one_name():
    placer = Placer()
    other = odometry_of(lambda t: 15 * t)
    other.vehicle = "robot2"
    first = placer.place(SWEEPS[0], Tracked(odometry_of(lambda t: 15 * t)))
    second = placer.place(SWEEPS[0], Tracked(other), "/robot2/points")
    assert (first.frame, second.frame) == ("odom", "robot2/odom")
