from dataclasses import replace

import numpy as np
import pytest
from moving_scans import drive, pose_at, twists_of

from lidar_perception import Settings, Sweep
from lidar_perception.core.poses import applied, inverse
from lidar_perception.stages.deskew import Deskewer, TimeScale
from lidar_perception.stages.preprocess import Preprocessor

DESKEW = Settings().deskew
MOTION = twists_of(lambda _: (15, 0, 0, 0, 0, 0.3))


def in_seconds(sweep, period_s):
    scale = TimeScale()
    for index in (0, 1, 3, 4):
        later = replace(sweep, stamp_ns=round(index * period_s * 1e9))
        scale.advance(later)
    return scale.in_seconds(later, DESKEW)


@pytest.mark.parametrize("period_s", [0.05, 0.1])
@pytest.mark.parametrize(("whole_s", "seen"), [(1e-3, 1), (2.048e-3, 1), (0.36, 1), (1, 0.4)])
def test_shares_columns_and_degrees_are_stretched_to_the_period(whole_s, seen, period_s):
    sweep, _ = drive(start_s=0)[0]
    kept = sweep.time_s < seen / 10
    shares = sweep.time_s[kept] * 10
    stretched = in_seconds(Sweep(sweep.xyz[kept], time_s=shares * whole_s), period_s)
    np.testing.assert_allclose(stretched.time_s, shares * period_s, atol=1e-3)
    assert "shares of a sweep" in stretched.warnings[0]


@pytest.mark.parametrize(("lasts_s", "period_s"), [(0.1, 0.1), (0.05, 1.0), (0.5, 0.5), (0.2, 0.05)])
def test_true_times_stay_also_if_sweeps_were_left_out(lasts_s, period_s):
    sweep, _ = drive(start_s=0)[0]
    sweep = replace(sweep, time_s=sweep.time_s * 10 * lasts_s)
    np.testing.assert_array_equal(in_seconds(sweep, period_s).time_s, sweep.time_s)


@pytest.mark.parametrize("instant_s", [None, 0.0, -0.1])
def test_a_cloud_is_corrected_once_wherever_that_was_done(instant_s):
    preprocessor = Preprocessor()
    for sweep, truth in drive():
        given = sweep.xyz if instant_s is None else applied(inverse(pose_at(instant_s)), truth)
        ring = np.rint((np.degrees(np.arcsin(sweep.xyz[:, 2] / np.linalg.norm(sweep.xyz, axis=1))) + 22) * 31 / 30)
        prepared = preprocessor.prepare(replace(sweep, xyz=given, ring=ring), MOTION)
    assert np.abs(prepared.xyz_with_body() - truth).max() < 0.03
    assert ("upstream" in prepared.deskewed.mode + prepared.deskewed.reason) == (instant_s is not None)


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_lidar_without_beams_is_judged_by_its_blur(is_corrected):
    rng = np.random.default_rng(0)
    deskewer = Deskewer()
    poses = np.array([inverse(pose_at(time_s)) for time_s in np.linspace(-0.1, 0, 101)])
    for sweep, truth in drive():
        moment = rng.integers(len(poses), size=len(truth))
        measured = np.einsum("nij,nj->ni", poses[moment, :3, :3], truth) + poses[moment, :3, 3]
        sweep = replace(sweep, xyz=truth if is_corrected else measured, time_s=moment / 1000 - 0.1)
        deskewed = deskewer.deskew(sweep, MOTION, DESKEW, None, np.eye(4))
    assert np.abs(deskewed.xyz - truth).max() < 0.03
