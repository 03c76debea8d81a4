import numpy as np
import pytest
from clouds import courtyard
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image import levelled
from lidar_perception.stages.range_image.mounting import find_mounting


def yard(height_m):
    return courtyard(np.linspace(-25, 10, 48), np.arange(0, 360, 1.0), height_m).reshape(-1, 3)


@given(st.floats(0.5, 2.5), st.floats(-15, 15), st.floats(-15, 15), st.sampled_from([0, 180]))
def test_height_and_tilt_come_from_the_ground(height_m, roll_deg, pitch_deg, flip_deg):
    upright = yard(height_m)
    sweep = Sweep(Rotation.from_euler("xy", [roll_deg + flip_deg, pitch_deg], degrees=True).apply(upright))
    mounting = find_mounting(sweep, None)
    assert (mounting.source, mounting.upside_down) == ("ground", bool(flip_deg))
    assert mounting.height_m == pytest.approx(height_m, abs=0.02)
    np.testing.assert_allclose(levelled(sweep.xyz, mounting)[:, 2], upright[:, 2] + height_m, atol=0.05)


def test_the_ground_does_not_depend_on_the_order_of_points_that_are_equally_low():
    xyz = Rotation.from_euler("y", 1, degrees=True).apply(yard(1.8)).round(2)
    shuffled = np.random.default_rng(0).permutation(xyz)
    np.testing.assert_array_equal(
        find_mounting(Sweep(shuffled), None).cloud_to_level, find_mounting(Sweep(xyz), None).cloud_to_level
    )


@pytest.mark.parametrize(("tf_m", "source", "height_m"), [(1.75, "tf", 1.75), (0, "ground", 1.8), (1.3, "ground", 1.8)])
def test_tf_counts_unless_the_ground_contradicts_it(tf_m, source, height_m):
    in_base = np.eye(4)
    in_base[2, 3] = tf_m
    mounting = find_mounting(Sweep(yard(1.8)), in_base)
    assert (mounting.source, round(mounting.height_m, 2)) == (source, height_m)


def test_tf_counts_on_a_narrow_platform_though_most_ground_in_view_is_lower():
    xyz = yard(1.8)
    on_platform = (xyz[:, 2] < 0) & (np.hypot(xyz[:, 0], xyz[:, 1]) < -4 * xyz[:, 2])
    xyz[on_platform] *= -0.6 / xyz[on_platform, 2:]
    in_base = np.eye(4)
    in_base[2, 3] = 0.6
    assert find_mounting(Sweep(xyz), None).height_m == pytest.approx(1.8, abs=0.05)
    assert find_mounting(Sweep(xyz), in_base).height_m == 0.6


def test_without_ground_or_tf_the_height_is_marked_as_assumed():
    assert find_mounting(Sweep(np.ones((5, 3))), None).source == "assumed"


@pytest.mark.parametrize("angles_deg", [(0, 45), (-50, 0)])
def test_a_steep_ground_is_found_without_tf(angles_deg):
    mounting = find_mounting(Sweep(Rotation.from_euler("xy", angles_deg, degrees=True).apply(yard(1.7))), None)
    assert (mounting.source, round(mounting.height_m, 1)) == ("ground", 1.7)
