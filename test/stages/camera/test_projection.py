"""Lenses and projection, against OpenCV's."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lidar_perception.core.errors import InputError
from lidar_perception.io.messages import message
from lidar_perception.stages.camera.lens import lens_from_info
from lidar_perception.stages.camera.projection import project
from lidar_perception.stages.camera.recorded import info_message

K = np.array([[500.0, 0, 322], [0, 510, 238], [0, 0, 1]])
PLAIN = info_message(0, "cam", (640, 480), np.c_[K, np.zeros(3)])
POINTS = np.random.default_rng(0).uniform((-6, -5, 6), (6, 5, 20), (500, 3)).astype(np.float32)


def pixels(info, points=POINTS, rectified=False):
    lens = lens_from_info(info, rectified=rectified)
    found, place = project(np.array(points, np.float32), lens, np.array([np.eye(4)] * 2))
    return found, place * (lens.width, lens.height) - 0.5


@pytest.mark.parametrize(
    ("model", "d"),
    [
        ("plumb_bob", [-0.2, 0.08, 0.002, -0.001, 0.01]),
        ("rational_polynomial", [0.5, -0.1, 0.002, -0.001, 0.01, 0.8, -0.05, 0.02]),
        ("equidistant", [-0.03, 0.02, -0.01, 0.002]),
    ],
)
def test_each_distortion_model_matches_opencv(model, d):
    peer = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    expected = peer(POINTS[:, None].astype(float), np.zeros(3), np.zeros(3), K, np.array(d))[0][:, 0]
    found, actual = pixels(replace(PLAIN, distortion_model=model, d=np.array(d)))
    inside = ((expected >= -0.5) & (expected < (639.5, 479.5))).all(axis=1)
    assert found.tolist() == np.flatnonzero(inside).tolist()
    np.testing.assert_allclose(actual, expected[found], atol=0.01)


def test_rectified_images_follow_r_and_p():
    r = Rotation.from_rotvec([0.02, -0.03, 0.01]).as_matrix()
    p = np.c_[K * [[0.9], [0.9], [1]], [-60, 0, 0]]
    found, actual = pixels(replace(PLAIN, d=np.full(5, 0.1), r=r.ravel(), p=p.ravel()), rectified=True)
    expected = np.c_[POINTS[found] @ r.T, np.ones(len(found))] @ p.T
    np.testing.assert_allclose(actual, expected[:, :2] / expected[:, 2:], atol=0.01)


def test_binning_and_roi_shift_and_scale_the_image():
    info = replace(
        PLAIN, binning_x=2, binning_y=2, roi=message("sensor_msgs/RegionOfInterest", 100, 40, 300, 400, False)
    )
    assert lens_from_info(info, rectified=False)[:2] == (200, 150)
    np.testing.assert_allclose(pixels(info, [[0, 0, 5]])[1], [[111, 99]], atol=0.01)


def test_points_behind_or_past_the_turning_radius_do_not_fold_back():
    d = np.array([-0.3, 0, 0, 0, 0])
    points = np.array([[1.8, 0, 1], [0.1, 0, -1], [np.nan] * 3, [0.3, 0, 1]])
    assert 0 < cv2.projectPoints(points[:1], np.zeros(3), np.zeros(3), K, d)[0][0, 0, 0] < 640
    assert pixels(replace(PLAIN, d=d), points)[0].tolist() == [3]


def test_a_fisheye_sees_past_a_right_angle():
    wide = replace(PLAIN, distortion_model="equidistant", k=(K * [[0.3, 1, 1], [1, 0.3, 1], [1, 1, 1]]).ravel())
    np.testing.assert_allclose(pixels(wide, [[5 * np.sin(1.7), 0, 5 * np.cos(1.7)]])[1], [[322 + 255, 238]], atol=0.01)


def test_ros_1_spells_the_matrices_in_capitals():
    old = SimpleNamespace(**{name.upper() if len(name) == 1 else name: value for name, value in vars(PLAIN).items()})
    np.testing.assert_array_equal(pixels(old)[1], pixels(PLAIN)[1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"k": np.zeros(9), "p": np.zeros(12)}, "no calibration"),
        ({"width": 0}, "no size"),
        ({"k": np.full(9, np.nan)}, "not numbers"),
        ({"distortion_model": "omni", "d": np.ones(5)}, "'omni'"),
    ],
)
def test_unusable_calibration_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        lens_from_info(replace(PLAIN, **change), rectified=False)
