"""That an assembly line changes no result is tested with whole runs, in test/offline/test_run.py."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from clouds import STAMP_NS, courtyard

from lidar_perception import Label, Settings, Sweep
from lidar_perception.core.motion import Motion, UnknownMotionError
from lidar_perception.stages.odometry import chain
from lidar_perception.stages.preprocess import Preprocessor

PERIOD_NS = 10**8
YARD = courtyard(np.linspace(-30, 10, 32), np.arange(0, 360, 1.0)).reshape(-1, 3)
ROOF_BELOW_M = 0.45


def under_a_roof():
    """A sweep from above a car's roof, and which of its points lie on that."""
    at_roof_height = YARD * ROOF_BELOW_M / np.maximum(-YARD[:, 2:], 1e-6)
    on_roof = (np.abs(at_roof_height[:, :2]) < (2.2, 0.9)).all(axis=1)
    xyz = np.where(on_roof[:, None], at_roof_height, YARD)
    return Sweep(xyz, time_s=np.linspace(-0.1, 0, len(xyz)), stamp_ns=STAMP_NS), on_roof


def driving(speed_m_s, until_s=1):
    motion = Motion("lidar")
    for step in range(-10, round(until_s * 50)):
        pose = (speed_m_s * step / 50, 0, 0, 0, 0, 0, 1)
        motion.add_odometry("lidar", STAMP_NS + step * PERIOD_NS // 5, pose, (0,) * 6)
    return motion


@pytest.mark.parametrize("body", [{}, {"box": "-2.3, 2.3, -1, 1, -0.5, 0"}])
def test_the_body_is_gone_from_the_image_and_the_points_and_comes_back_where_it_was(body):
    sweep, on_roof = under_a_roof()
    prepared = Preprocessor(Settings(body=body)).prepare(sweep, driving(10))
    in_image = prepared.image.point[prepared.image.point >= 0]
    assert on_roof.sum() > 1000
    assert not on_roof[in_image].any()
    np.testing.assert_array_equal(prepared.image.pixel < 0, on_roof)
    np.testing.assert_array_equal(prepared.sweep.valid, ~on_roof)
    np.testing.assert_array_equal(np.isnan(prepared.xyz).any(axis=1), on_roof)

    # The body travels with the sensor, while all else is corrected for 10 m/s.
    expected = sweep.xyz.copy()
    expected[~on_roof, 0] += 10 * sweep.time_s[~on_roof]
    np.testing.assert_allclose(prepared.xyz_with_body(), expected, atol=0.001)


@pytest.mark.parametrize(
    ("motion", "odometry", "periods", "expected"),
    [
        pytest.param(None, True, [0, 1, 2], [False, True, True], id="no odometry"),
        pytest.param(None, False, [0, 1, 2], [False, False, False], id="switched off"),
        pytest.param(None, True, [0, 1, 1, 2], [False, True, False, True], id="repeated stamp"),
        pytest.param(None, True, [5, 6, 0, 1], [False, True, False, True], id="time goes back"),
        pytest.param(driving(10), True, range(6), [False, True, True, True, False, False], id="sound odometry"),
        pytest.param(driving(0), True, [0, 1, 2], [False, True, True], id="perfect standstill"),
        pytest.param(driving(10, 0.5), True, [*range(5), 10], [False, True, True, True, False, True], id="it ends"),
    ],
)
def test_labels_are_needed_just_when_the_motion_is_in_doubt(monkeypatch, motion, odometry, periods, expected):
    register = Mock(side_effect=UnknownMotionError("it is a test"))
    monkeypatch.setattr(chain, "register", register)
    preprocessor = Preprocessor(Settings(odometry={"enabled": odometry}))
    needed = []
    estimated = []
    for period in periods:
        sweep = Sweep(YARD, stamp_ns=STAMP_NS + period * PERIOD_NS)
        needed.append(preprocessor.needs_labels(sweep, motion))
        register.reset_mock()
        preprocessor.prepare(sweep, motion)
        estimated.append(register.called)
    assert needed == estimated == expected


def test_another_lidar_does_not_wait_for_this_ones_labels():
    preprocessor = Preprocessor()
    preprocessor.prepare(Sweep(YARD, stamp_ns=STAMP_NS))
    later = Sweep(YARD, stamp_ns=STAMP_NS + PERIOD_NS)
    assert preprocessor.needs_labels(later)
    assert not preprocessor.needs_labels(later, lidar="rear")
    assert not preprocessor.needs_labels(replace(later, frame_id="rear"))


@pytest.mark.parametrize(("label", "left_out"), [(Label.LARGE_VEHICLE, True), (Label.CONSTRUCTION, False)])
def test_the_labels_of_a_sweep_with_a_body_reach_the_next_estimate(label, left_out):
    sweep, _ = under_a_roof()
    preprocessor = Preprocessor()
    preprocessor.note_labels(preprocessor.prepare(sweep), np.full(len(sweep), label, np.uint8))
    prepared = preprocessor.prepare(replace(sweep, stamp_ns=STAMP_NS + PERIOD_NS))
    assert ("too little in view stands still" in prepared.tracked.warning) == left_out
