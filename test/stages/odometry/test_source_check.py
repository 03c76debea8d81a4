from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from clouds import STAMP_NS
from moving_scans import SETTINGS, TUNNEL, drive, odometry_of, pose_at, scan, town, tracks, twists_of

from lidar_perception.core.motion import Motion, UnknownMotionError, pose_after
from lidar_perception.core.poses import pose_values
from lidar_perception.stages.deskew import deskew
from lidar_perception.stages.odometry import LidarOdometry, Placer
from lidar_perception.stages.odometry.comparison import Comparison, Span, compare
from lidar_perception.stages.odometry.source_check import SourceCheck

UP = np.array([0.0, 0, 1])
SWEEPS = [sweep for sweep, _ in drive()]


@pytest.mark.parametrize(
    ("twist", "words"),
    [
        ((-15, 0, 0, 0, 0, 0.3), "speed has the wrong sign"),
        ((15, 0, 0, 0, 0, -0.3), "left-handed"),
        ((15, 0, 0, 0, 0, 17.2), "degrees a second"),
        ((54, 0, 0, 0, 0, 0.3), "km/h"),
        ((21, 0, 0, 0, 0, 0.3), "speed has the wrong scale, about 1.4 times"),
        ((15, 0, 0, 0, 0, 0.6), "turn has the wrong scale, about 2.0 times"),
        ((0, 15, 0, 0, 0, 0.3), "frame seems to be about 90 degrees off"),
    ],
)
def test_a_contradicted_twist_is_replaced_and_its_cause_named(twist, words):
    all_tracked = tracks(SWEEPS, twists_of(lambda _: twist))
    assert words in all_tracked[-1].warning
    corrected = deskew(SWEEPS[-1], all_tracked[-1].motion, SETTINGS.deskew)
    assert corrected.mode == "sweeps"
    assert np.quantile(np.linalg.norm(corrected.xyz - drive()[-1][1], axis=1), 0.99) < 0.1
    with pytest.raises(UnknownMotionError, match="proved wrong"):
        pose_after(all_tracked[-1].motion, *SWEEPS[1:])
    placer = Placer()
    *_, before, after = (placer.place(*each) for each in zip(SWEEPS, all_tracked, strict=True))
    assert before.epoch != after.epoch
    assert words in after.cause


@pytest.mark.parametrize("seed", range(3))
def test_sound_odometry_with_noise_is_kept(seed):
    rng = np.random.default_rng(seed)
    motion = Motion("lidar")
    for step in range(-3, 6):
        pose = pose_at(step / 10 + rng.uniform(-0.005, 0.005), speed=15.4, turn=0.31)
        pose[:3, 3] += rng.normal(0, 0.02, 3)
        motion.add_odometry("lidar", STAMP_NS + step * 10**8, pose_values(pose), (0,) * 6)
    assert not any(each.odometry or each.warning for each in tracks(SWEEPS, motion))


@cache
def behind_a_lorry(index):
    lorry = ((index * 1.5 + 8, -1.2, -1.5), (index * 1.5 + 20, 1.3, 2))
    return replace(scan([*TUNNEL, lorry], index, turn=0)[0], time_s=None)


@pytest.mark.parametrize("sweep_at", [lambda index: scan(TUNNEL, index, turn=0)[0], behind_a_lorry])
def test_a_tunnel_does_not_cost_the_odometry(sweep_at):
    all_tracked = tracks(map(sweep_at, range(4)), twists_of(lambda _: (15, 0, 0, 0, 0, 0)))
    assert not any(each.odometry or each.warning or each.assumed_still for each in all_tracked)


def test_odometry_may_stop_in_a_tunnel():
    stopped = [replace(scan(TUNNEL, 0, speed=0, turn=0)[0], stamp_ns=STAMP_NS + n * 10**8) for n in (3, 4, 5)]
    sweeps = [sweep for sweep, _ in drive(turn=0)] + stopped
    *_, tracked = tracks(sweeps, twists_of(lambda time_s: (15 * (time_s < 0.27), 0, 0, 0, 0, 0)))
    assert not tracked.warning
    np.testing.assert_allclose(pose_after(tracked.motion, *stopped[1:]), np.eye(4), atol=1e-9)


def test_a_source_that_was_never_right_does_not_return_where_the_estimate_fails():
    in_tunnel = scan(TUNNEL, 3, turn=0)[0]
    *_, tracked = tracks([*SWEEPS, in_tunnel], twists_of(lambda _: (-15, 0, 0, 0, 0, 0.3)))
    assert Placer().place(in_tunnel, tracked) is None
    with pytest.raises(UnknownMotionError, match="wrong sign"):
        pose_after(tracked.motion, SWEEPS[-1], in_tunnel)


def test_a_sound_source_waits_for_labels_only_at_the_start():
    odometry = LidarOdometry()
    motion = odometry_of(lambda time_s: 15 * time_s, until_s=1)
    waits = []
    for index in range(6):
        sweep, _ = scan(town(), index, turn=0)
        waits.append(odometry.needs_labels(sweep, motion, SETTINGS))
        odometry.track(sweep, motion, SETTINGS)
    assert waits == [False, True, True, True, False, False]


def follow(true_twist, claimed_twist, seconds):
    """For each sweep of a drive whose registration is perfect: whether it was compared, and the cause."""
    check = SourceCheck()
    record = []
    for index in range(seconds * 10):
        time_s = index / 10
        stamp_ns = STAMP_NS + index * 10**8
        is_due = check.is_due(stamp_ns, np.array(claimed_twist(time_s)))
        if is_due:
            motion = twists_of(claimed_twist, time_s - 3, time_s + 0.25)
            measured = np.array(true_twist(time_s - 0.05), float)
            check.note(compare(motion, Span("lidar", stamp_ns, 0.0, 0.1), measured, UP), lambda: True, motion)
        record.append((is_due, check.cause))
    return record


def straight(_):
    return 10, 0, 0, 0, 0, 0


def test_a_sound_source_is_compared_once_a_second():
    compared = [index for index, (is_due, _) in enumerate(follow(straight, straight, 4)) if is_due]
    assert compared == [0, 1, 2, 12, 22, 32]


def test_a_late_fault_is_found_and_a_source_that_recovers_is_trusted_again():
    causes = [cause for _, cause in follow(straight, lambda time_s: (10 + 5 * (2 < time_s < 4), 0, 0, 0, 0, 0), 11)]
    assert not any(causes[:20])
    assert all(causes[26:88])
    assert not causes[-1]


@pytest.mark.parametrize(("delay_s", "words"), [(0.3, "0.3 s too late"), (-0.5, "0.5 s too early")])
def test_a_delay_is_named(delay_s, words):
    def weaving(time_s):
        return 10, 0, 0, 0, 0, 0.4 * np.sin(1.5 * time_s)

    _, cause = follow(weaving, lambda time_s: weaving(time_s - delay_s), 4)[-1]
    assert words in cause


def test_odometry_need_not_know_of_bumps():
    bumping = np.array([10, 0, 1, 0.3, -0.4, 0])
    assert not Comparison(Span("lidar", 0, 0.0, 0.1), bumping, np.array(straight(0), float), UP).error.any()
